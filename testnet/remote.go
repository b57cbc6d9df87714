package testnet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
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
	return fmt.Errorf(`no testnet is running in %s: start one with "oort testnet up" and wait until it is ready, or name its --dir`, r.dir)
}

// Do carries out a fault.
func (r *Remote) Do(ctx context.Context, fault string) error {
	_, err := r.call(ctx, http.MethodPost, "/api/fault", fault)
	return err
}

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
	request.Header.Set(chainHeader, r.manifest.ChainID)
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
		return nil, errors.New(strings.TrimSpace(string(answer)))
	}
	return answer, nil
}
