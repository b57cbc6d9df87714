package cli

import (
	"archive/zip"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	cmtnet "github.com/cometbft/cometbft/libs/net"
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

const (
	fetchTimeout = 10 * time.Second
	maxFetched   = 256 << 20
)

func init() {
	debug := &cobra.Command{Use: "debug", Short: "Collect what it takes to find out why a node misbehaves"}
	debug.AddCommand(newDumpCommand())
	root.AddCommand(debug)
}

func newDumpCommand() *cobra.Command {
	var seconds uint32
	var rpcAddress, pprofAddress string
	cmd, _ := newHomeCommand("dump FOLDER", "Write zip archives of a node's settings, status, metrics and profiles, with no secrets", func(cmd *cobra.Command, config *node.Config) error {
		config.RPC.ListenAddress = cmp.Or(rpcAddress, config.RPC.ListenAddress)
		config.RPC.PprofListenAddress = cmp.Or(pprofAddress, config.RPC.PprofListenAddress)
		for ctx := cmd.Context(); ctx.Err() == nil; {
			path := filepath.Join(cmd.Flags().Arg(0), time.Now().UTC().Format("20060102T150405Z")+".zip")
			if err := report(cmd, dump(ctx, config, path), "%s", path); err != nil || seconds == 0 {
				return err
			}
			select {
			case <-ctx.Done():
			case <-time.After(time.Duration(seconds) * time.Second):
			}
		}
		return nil
	})
	cmd.Args, cmd.ValidArgsFunction = cobra.ExactArgs(1), nil
	cmd.Flags().Uint32Var(&seconds, "frequency", 30, "the seconds between archives; 0 writes one and ends")
	cmd.Flags().StringVar(&rpcAddress, "rpc-laddr", "", "the node's RPC address (default rpc.laddr)")
	cmd.Flags().StringVar(&pprofAddress, "pprof-laddr", "", "the node's profiler (default rpc.pprof_laddr)")
	return cmd
}

// A source is a file of the archive, and where the node serves it.
type source struct{ file, address, url string }

// sourcesOf leaves out the consensus log, which CometBFT includes: Oort's holds the seeds of coins.
func sourcesOf(config *node.Config) (sources []source) {
	rpc, _, _ := strings.Cut(config.RPC.ListenAddress, ",")
	base := "http://localhost/"
	if config.RPC.TLSCertFile != "" {
		_, host := cmtnet.ProtocolAndAddress(rpc)
		base = "https://" + host + "/"
	}
	for _, route := range []string{"status", "health", "net_info", "dump_consensus_state", "decision", "num_unconfirmed_txs", "abci_info"} {
		sources = append(sources, source{route + ".json", rpc, base + route})
	}
	if config.Instrumentation.Prometheus {
		sources = append(sources, source{"metrics.txt", config.Instrumentation.PrometheusListenAddr, "http://localhost/metrics"})
	}
	return append(sources,
		source{"goroutine.out", config.RPC.PprofListenAddress, "http://localhost/debug/pprof/goroutine?debug=2"},
		source{"heap.out", config.RPC.PprofListenAddress, "http://localhost/debug/pprof/heap"})
}

// dump writes what it can get, and why it could not get the rest: a node that is down is worth a report too.
func dump(ctx context.Context, config *node.Config, path string) error {
	var out, missing bytes.Buffer
	archive := zip.NewWriter(&out)
	add := func(name string, content []byte) error {
		file, err := archive.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Deflate, Modified: time.Now()})
		if err == nil {
			_, err = file.Write(content)
		}
		return err
	}
	err := errors.Join(add("version.txt", []byte(versions()+"\n")), add("settings.txt", describeSettings(config)))
	for _, source := range sourcesOf(config) {
		if content, failed := source.fetch(ctx); failed != nil {
			fmt.Fprintf(&missing, "%s: %v\n", source.file, failed)
		} else {
			err = errors.Join(err, add(source.file, content))
		}
	}
	if err = errors.Join(err, add("missing.txt", missing.Bytes()), archive.Close(), os.MkdirAll(filepath.Dir(path), 0o700)); err != nil {
		return err
	}
	return os.WriteFile(path, out.Bytes(), 0o600)
}

// secretSettings may hold a password.
var secretSettings = map[string]bool{"tx_index.psql-conn": true, "statesync.rpc_servers": true}

func describeSettings(config *node.Config) (text []byte) {
	for _, key := range config.Keys() {
		if secretSettings[key.Name] && key.Value != "" {
			key.Value = "(withheld)"
		}
		text = fmt.Appendf(text, "%s = %q\n", key.Name, key.Value)
	}
	return text
}

func (s source) fetch(ctx context.Context) ([]byte, error) {
	if s.address == "" {
		return nil, errors.New("the node's settings give it no address")
	}
	client := http.Client{Timeout: fetchTimeout, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			network, address := cmtnet.ProtocolAndAddress(strings.TrimSpace(s.address))
			return new(net.Dialer).DialContext(ctx, network, address)
		},
	}}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(io.LimitReader(response.Body, maxFetched))
}
