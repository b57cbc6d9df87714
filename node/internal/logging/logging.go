// Package logging sends CometBFT's, libp2p's and Oort's logs through go-log.
package logging

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// subsystems are the node's own. Any other name is taken to be one of libp2p's.
var subsystems = []string{"node", "consensus", "state", "p2p", "mempool", "evidence", "statesync", "rpc", "abci", "privval", "txindex", "store"}

// Setup sets the whole process's levels and format. libp2p's subsystems log only errors unless they
// are named: their warnings are about peers, not about this node.
func Setup(levels, format string) error {
	config, err := parseLevels(levels)
	if err != nil {
		return err
	}
	golog.SetupLogging(config)
	golog.SetPrimaryCore(zapcore.NewCore(newEncoder(format), zapcore.Lock(os.Stderr), zapcore.DebugLevel))
	gologshim.SetDefaultHandler(golog.SlogHandler())
	return nil
}

// CheckLevels says whether Setup would accept levels.
func CheckLevels(levels string) error {
	_, err := parseLevels(levels)
	return err
}

func parseLevels(levels string) (golog.Config, error) {
	named := map[string]golog.LogLevel{}
	rest := golog.LevelInfo
	for entry := range strings.SplitSeq(levels, ",") {
		subsystem, word, found := strings.Cut(entry, ":")
		if !found {
			subsystem, word = "*", entry
		}
		level, known := levelNames[strings.ToLower(strings.TrimSpace(word))]
		if !known {
			return golog.Config{}, fmt.Errorf("%q is not a level: use debug, info, warn, error or none, or a list such as \"p2p:debug,*:info\"", word)
		}
		if subsystem = strings.TrimSpace(subsystem); subsystem == "*" {
			rest = level
		} else {
			named[subsystem] = level
		}
	}
	for _, subsystem := range subsystems {
		if _, found := named[subsystem]; !found {
			named[subsystem] = rest
		}
	}
	return golog.Config{Level: max(rest, golog.LevelError), SubsystemLevels: named, Stderr: true}, nil
}

var levelNames = map[string]golog.LogLevel{
	"debug": golog.LevelDebug, "info": golog.LevelInfo, "warn": golog.LevelWarn, "error": golog.LevelError, "none": golog.LevelFatal,
}

func newEncoder(format string) zapcore.Encoder {
	config := zap.NewProductionEncoderConfig()
	config.CallerKey = zapcore.OmitKey
	config.EncodeDuration = zapcore.StringDurationEncoder
	if format == "json" {
		config.EncodeTime = zapcore.TimeEncoderOfLayout(time.RFC3339Nano)
		return zapcore.NewJSONEncoder(config)
	}
	config.EncodeTime = zapcore.ISO8601TimeEncoder
	config.EncodeLevel = zapcore.CapitalLevelEncoder
	config.ConsoleSeparator = " "
	return zapcore.NewConsoleEncoder(config)
}

// New returns a logger whose "module" field picks the go-log subsystem.
func New() cmtlog.Logger { return &logger{sink: golog.Logger("node")} }

type logger struct {
	sink   *golog.ZapEventLogger
	fields []any
}

func (l *logger) Debug(msg string, keyvals ...any) { l.log(zapcore.DebugLevel, msg, keyvals) }
func (l *logger) Warn(msg string, keyvals ...any)  { l.log(zapcore.WarnLevel, msg, keyvals) }
func (l *logger) Error(msg string, keyvals ...any) { l.log(zapcore.ErrorLevel, msg, keyvals) }

func (l *logger) Info(msg string, keyvals ...any) { l.log(zapcore.InfoLevel, msg, keyvals) }

func (l *logger) log(level zapcore.Level, msg string, keyvals []any) {
	if l.sink.Level() <= level {
		l.sink.Logw(level, msg, slices.Concat(l.fields, keyvals)...)
	}
}

func (l *logger) With(keyvals ...any) cmtlog.Logger {
	next := &logger{sink: l.sink, fields: slices.Clone(l.fields)}
	for pair := range slices.Chunk(keyvals, 2) {
		if subsystem, _ := pair[len(pair)-1].(string); pair[0] == "module" && slices.Contains(subsystems, subsystem) {
			next.sink = golog.Logger(subsystem)
		} else {
			next.fields = append(next.fields, pair...)
		}
	}
	return next
}

// Terse demotes the three Info lines that CometBFT's executor writes for every block.
func Terse(inner cmtlog.Logger) cmtlog.Logger { return terse{inner} }

type terse struct{ cmtlog.Logger }

func (t terse) With(keyvals ...any) cmtlog.Logger { return terse{t.Logger.With(keyvals...)} }

func (t terse) Info(msg string, keyvals ...any) {
	if msg == "finalized block" || msg == "executed block" || msg == "committed state" {
		t.Debug(msg, keyvals...)
		return
	}
	t.Logger.Info(msg, keyvals...)
}

// Quiet demotes Info to Debug, for CometBFT's services, which announce every start, stop and client.
func Quiet(inner cmtlog.Logger) cmtlog.Logger { return quiet{inner} }

type quiet struct{ cmtlog.Logger }

func (q quiet) Info(msg string, keyvals ...any)   { q.Debug(msg, keyvals...) }
func (q quiet) With(keyvals ...any) cmtlog.Logger { return quiet{q.Logger.With(keyvals...)} }

// Silent also demotes errors, other than panics, for services that log as errors what their clients
// do, such as hanging up or staying away.
func Silent(inner cmtlog.Logger) cmtlog.Logger { return silent{quiet{inner}} }

type silent struct{ quiet }

func (s silent) With(keyvals ...any) cmtlog.Logger { return Silent(s.Logger.With(keyvals...)) }

func (s silent) Error(msg string, keyvals ...any) {
	if strings.Contains(strings.ToLower(msg), "panic") {
		s.Logger.Error(msg, keyvals...)
		return
	}
	s.Debug(msg, keyvals...)
}
