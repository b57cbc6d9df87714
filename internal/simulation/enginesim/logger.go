package enginesim

import (
	"slices"

	cmtlog "github.com/cometbft/cometbft/libs/log"
)

// A logger writes a core's log to the trace, and keeps its warnings for the checker.
type logger struct {
	machine *machine
	fields  []any
}

func (logger) Debug(string, ...any) {}

func (l logger) Info(text string, fields ...any) {
	if w := l.machine.world; w.trace != nil && len(l.fields) == 0 { // only the executor's has fields, and it is chatty
		w.logf("%v: %s %v", l.machine, text, fields)
	}
}

func (l logger) Warn(text string, fields ...any) {
	w := l.machine.world
	w.logf("%v: WARNING %s %v", l.machine, text, slices.Concat(fields, l.fields))
	if !l.machine.faulty {
		w.checker.warnings = append(w.checker.warnings, text)
	}
}

func (l logger) Error(text string, fields ...any) { l.Warn(text, fields...) }

func (l logger) With(fields ...any) cmtlog.Logger {
	return logger{l.machine, slices.Concat(l.fields, fields)}
}
