package testnet

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/oortbft/oort/testnet/internal/process"
)

// A Command is a user's line for the shell, with placeholders such as {addr}.
type Command string

// Values fill a Command's placeholders, by name.
type Values map[string]string

// placeholder also matches the shell's own ${name}, so that it can be passed over.
var placeholder = regexp.MustCompile(`\$?\{[a-z_]+\}`)

// Check refuses a placeholder that is not among the names.
func (c Command) Check(flag string, names ...string) error {
	for _, found := range placeholder.FindAllString(string(c), -1) {
		if found[0] != '$' && !slices.Contains(names, found[1:len(found)-1]) {
			return fmt.Errorf("%s has no placeholder %s: it has {%s}. For the shell's own braces, put a space inside them",
				flag, found, strings.Join(names, "}, {"))
		}
	}
	return nil
}

// check is Check for the names of values.
func (c Command) check(flag string, values Values) error {
	return c.Check(flag, slices.Sorted(maps.Keys(values))...)
}

// fill makes each value one word, whatever it holds.
func (c Command) fill(values Values) string {
	return placeholder.ReplaceAllStringFunc(string(c), func(found string) string {
		if value, known := values[found[1:len(found)-1]]; known {
			return ShellQuote(value)
		}
		return found
	})
}

// Run runs the command to its end, or until ctx ends it and all that it started. An error quotes the
// end of its standard error.
func (c Command) Run(ctx context.Context, values Values, input io.Reader, output io.Writer) error {
	group, err := process.NewGroup()
	if err != nil {
		return err
	}
	defer group.Close()
	var complaints tail
	cmd := exec.CommandContext(ctx, process.Shell, "-c", c.fill(values))
	cmd.Stdin, cmd.Stdout, cmd.Stderr = input, output, &complaints
	if output == nil {
		cmd.Stdout = &complaints
	}
	group.Add(cmd)
	cmd.WaitDelay = time.Minute
	cmd.Cancel = func() error { return group.Signal(syscall.SIGKILL) }
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%q ended with %w%s", c, err, strings.TrimRight("\n"+string(complaints), " \n"))
	}
	return nil
}

// output returns what a short command prints.
func (c Command) output(values Values, input []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	var output bytes.Buffer
	err := c.Run(ctx, values, bytes.NewReader(input), &output)
	return output.Bytes(), err
}

// A tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(data []byte) (int, error) {
	const kept = 1000
	*t = append(*t, data...)
	*t = (*t)[max(0, len(*t)-kept):]
	return len(data), nil
}

var plainWord = regexp.MustCompile(`^[\w./:,=+-]+$`)

// ShellQuote makes text one word for the shell.
func ShellQuote(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
