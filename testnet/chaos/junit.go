package chaos

import (
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

type (
	junitFile struct {
		XMLName xml.Name     `xml:"testsuites"`
		Suites  []junitSuite `xml:"testsuite"`
	}
	junitSuite struct {
		Name     string      `xml:"name,attr"`
		Tests    int         `xml:"tests,attr"`
		Failures int         `xml:"failures,attr"`
		Skipped  int         `xml:"skipped,attr"`
		Seconds  float64     `xml:"time,attr"`
		Cases    []junitCase `xml:"testcase"`
		Output   string      `xml:"system-out"`
	}
	junitCase struct {
		Name    string     `xml:"name,attr"`
		Class   string     `xml:"classname,attr"`
		Failure *junitNote `xml:"failure"`
		Skipped *junitNote `xml:"skipped"`
	}
	junitNote struct {
		Message string `xml:"message,attr"`
		Text    string `xml:",chardata"`
	}
)

// writeJUnit saves junit.xml in dir, with a suite for each run and a case for each check.
func writeJUnit(dir string, reports ...*Report) error {
	var file junitFile
	for _, r := range reports {
		var details strings.Builder
		r.printOutcome(&details)
		r.printDetails(&details)
		suite := junitSuite{
			Name: fmt.Sprintf("%s, seed %d", r.Scenario, r.Seed), Tests: len(r.Checks), Seconds: r.Duration.Seconds(),
			Output: details.String(),
		}
		for _, result := range r.Checks {
			c := junitCase{Name: result.Name, Class: suite.Name}
			if result.Failures > 0 {
				all := strings.Join(result.Violations, "\n")
				first, _, _ := strings.Cut(all, "\n")
				c.Failure = &junitNote{first, all}
				suite.Failures++
			} else if result.Skipped {
				c.Skipped = &junitNote{Message: result.Summary}
				suite.Skipped++
			}
			suite.Cases = append(suite.Cases, c)
		}
		file.Suites = append(file.Suites, suite)
	}
	text, err := xml.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "junit.xml"), fmt.Appendf(nil, "%s%s\n", xml.Header, text), 0o644)
}
