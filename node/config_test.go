package node

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/internal/settings"
)

func TestEverySettingSurvivesTheCopy(t *testing.T) {
	config := settings.DefaultConfig("home")
	for _, key := range config.Keys() {
		for _, value := range []string{"7", "7s", strconv.FormatBool(key.Value != "true")} {
			if config.Set(key.Name+"="+value) == nil {
				break
			}
		}
	}
	require.Equal(t, config, exported(config).internal())
}
