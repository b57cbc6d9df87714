// Package check judges a chain from outside, by what its nodes serve and what its clients saw.
package check

import (
	"fmt"
	"io"
	"strings"
)

// maxViolations bounds what one result quotes: after a fork every later height differs too.
const maxViolations = 5

// A Result is the outcome of one check.
type Result struct {
	Name string `json:"name"`
	// Summary says what was examined or, if Skipped, why nothing was.
	Summary string `json:"summary"`
	Skipped bool   `json:"skipped"`
	// Violations quotes the first few of Failures.
	Violations []string `json:"violations"`
	Failures   int      `json:"failures"`
}

// Failf records a violation.
func (r *Result) Failf(format string, args ...any) {
	r.Failures++
	if r.Failures <= maxViolations {
		r.Violations = append(r.Violations, fmt.Sprintf(format, args...))
	}
}

// NotJudged records that there was nothing to judge, and why. It hides no violation.
func (r *Result) NotJudged(why string) { r.Skipped, r.Summary = true, "not judged: "+why }

// Verdict is "ok", "skipped" or "FAILED".
func (r Result) Verdict() string {
	switch {
	case r.Failures > 0:
		return "FAILED"
	case r.Skipped:
		return "skipped"
	}
	return "ok"
}

// Results are the outcomes of several checks.
type Results []Result

// Err names the checks that failed, or is nil.
func (rs Results) Err() error {
	var failed []string
	for _, r := range rs {
		if r.Failures > 0 {
			failed = append(failed, r.Name)
		}
	}
	if failed == nil {
		return nil
	}
	return fmt.Errorf("violated: %s", strings.Join(failed, "; "))
}

// Print writes a line for each check, with its violations beneath.
func (rs Results) Print(w io.Writer) {
	for _, r := range rs {
		fmt.Fprintf(w, "%-8s %-29s %s\n", r.Verdict(), r.Name, r.Summary)
		for _, violation := range r.Violations {
			fmt.Fprintf(w, "         - %s\n", strings.ReplaceAll(violation, "\n", "\n           "))
		}
		if more := r.Failures - len(r.Violations); more > 0 {
			fmt.Fprintf(w, "         - and %d more\n", more)
		}
	}
}
