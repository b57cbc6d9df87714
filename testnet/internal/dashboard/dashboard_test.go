package dashboard

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOnlyTheDashboardAndTheVerbsReachTheControls(t *testing.T) {
	const own = "http://127.0.0.1:26665"
	for name, test := range map[string]struct {
		url     string
		headers map[string]string
		status  int
	}{
		"dashboard":  {own, map[string]string{"Origin": own, "Sec-Fetch-Site": "same-origin"}, http.StatusOK},
		"verb":       {own, map[string]string{ChainHeader: "chain"}, http.StatusOK},
		"stale verb": {own, map[string]string{ChainHeader: "older"}, http.StatusGone},
		"other site": {
			own, map[string]string{"Origin": "http://site.test", "Sec-Fetch-Site": "cross-site"}, http.StatusForbidden,
		},
		"other port": {
			own, map[string]string{"Origin": "http://127.0.0.1:8080", "Sec-Fetch-Site": "same-site"}, http.StatusForbidden,
		},
		"older browser": {own, map[string]string{"Origin": "http://site.test"}, http.StatusForbidden},
		"name for loopback": {
			"http://site.test:26665", map[string]string{"Sec-Fetch-Site": "same-origin"}, http.StatusForbidden,
		},
	} {
		reached := false
		request, response := httptest.NewRequest(http.MethodPost, test.url+"/api/fault", nil), httptest.NewRecorder()
		for header, value := range test.headers {
			request.Header.Set(header, value)
		}
		guard("chain", http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached = true })).ServeHTTP(response,
			request)
		require.Equal(t, test.status, response.Code, name)
		require.Equal(t, test.status == http.StatusOK, reached, name)
		require.Contains(t, response.Header().Get("Content-Security-Policy"), "frame-ancestors 'none'", name)
	}
}

func TestTheLoadSendsNewTransactionsOnlyWhileItIsOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sent := map[string]bool{}
		load := &Load{Send: func(_ context.Context, _ int, tx []byte) { sent[string(tx)] = true }}
		for _, on := range []bool{true, true, false, false, true, false} {
			load.Switch(on)
			require.Equal(t, on, load.On())
			time.Sleep(time.Second)
			synctest.Wait()
		}
		require.Len(t, sent, 300)
	})
}
