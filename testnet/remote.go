package testnet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/oortbft/oort/testnet/internal/dashboard"
	"github.com/oortbft/oort/testnet/internal/homes"
)

// A Remote is a network that another process supervises.
type Remote struct {
	dir      string
	manifest Manifest
}

// Attach finds the network that runs in dir.
func Attach(dir string) (*Remote, error) {
	r := &Remote{dir: dir}
	err := readJSON(filepath.Join(dir, manifestFile), &r.manifest)
	if errors.Is(err, fs.ErrNotExist) {
		err = r.notRunning()
	}
	return r, err
}

func (r *Remote) notRunning() error {
	return fmt.Errorf(`no testnet is running in %s: start one with "oort testnet up" and wait until it is ready, `+
		`or name its --dir`, r.dir)
}

// Do carries out a fault.
func (r *Remote) Do(ctx context.Context, fault string) error {
	_, err := r.call(ctx, http.MethodPost, "/api/fault", fault)
	return err
}

// Down stops the network in dir, if one runs there, and waits until it has let go of everything.
func Down(ctx context.Context, dir string) (wasRunning bool, err error) {
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	for asked := false; ; wasRunning = true {
		lock, err := homes.Lock(dir)
		if err == nil {
			return wasRunning, lock.Close()
		} else if !errors.Is(err, syscall.EWOULDBLOCK) {
			return wasRunning, err
		}
		// A network that is starting has no manifest yet, and one that stops may not finish its answer.
		if remote, err := Attach(dir); err == nil && !asked {
			_, err = remote.call(ctx, http.MethodPost, "/api/stop", "")
			if _, refused := errors.AsType[refusal](err); refused {
				return true, err
			}
			asked = err == nil
		}
		if err := Sleep(ctx, pollInterval); err != nil {
			return true, fmt.Errorf("the testnet in %s has not stopped: end its supervisor with SIGTERM (%w)", dir, err)
		}
	}
}

// A refusal is the supervisor's own answer.
type refusal string

func (r refusal) Error() string { return string(r) }

// View describes the network as it is now.
func (r *Remote) View(ctx context.Context) (view View, err error) {
	answer, err := r.call(ctx, http.MethodGet, "/api/view", "")
	if err == nil {
		err = json.Unmarshal(answer, &view)
	}
	return view, err
}

func (r *Remote) call(ctx context.Context, method, path, body string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, r.manifest.Dashboard+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set(dashboard.ChainHeader, r.manifest.ChainID)
	response, err := sharedHTTP.Do(request)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, r.notRunning()
	} else if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, 16<<20))
	switch {
	case err != nil:
		return nil, err
	case response.StatusCode == http.StatusGone:
		return nil, r.notRunning()
	case response.StatusCode != http.StatusOK:
		return nil, refusal(strings.TrimSpace(string(answer)))
	}
	return answer, nil
}
