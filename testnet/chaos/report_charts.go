package chaos

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/oortbft/oort/internal/plot"
)

// The plotting area within each chart of report.html.
const (
	chartLeft, chartRight = 60, 990
	chartTop, chartBottom = 24, 224
	maxDots               = 10_000
	strokeGap, labelGap   = 4, 13
	maxLabel              = 28
)

var nodeColours = []string{"#2f6fed", "#12a37f", "#9557e5", "#e08a00", "#0b9fc2", "#d9468f", "#6b8e23", "#64748b"}

// A page is a report with its charts worked out.
type page struct {
	*Report
	Blocks                            int64
	Confirmed                         int
	Median, P99                       time.Duration
	TimeAxis, HeightAxis, LatencyAxis []plot.Tick
	Shades                            []shade
	Strokes                           []stroke
	Lines                             []line
	// Dots and Misses are SVG paths: confirmed calls by latency, and the others along the top.
	Dots, Misses string
}

type shade struct {
	Number   int
	X, Width float64
	Stall    bool
	Title    string
}

// A stroke marks the faults that were applied at about one moment.
type stroke struct {
	X            float64
	Title, Label string
}

type line struct{ Name, Colour, Path string }

func (r *Report) layOut() page {
	p := page{Report: r}
	x := plot.Scale{High: max(r.Duration.Seconds(), 1), From: chartLeft, To: chartRight}
	p.TimeAxis = x.Ticks(plot.Seconds)
	for i, phase := range r.Phases {
		if left := x.At(phase.Start.Seconds()); phase.Faulty {
			p.Shades = append(p.Shades, shade{
				i + 1, left, x.At(phase.End.Seconds()) - left, phase.Outlook == MustStall, phase.Title(),
			})
		}
	}
	p.drawFaults(x)
	p.drawHeights(x)
	p.drawCalls(x)
	return p
}

// drawFaults labels a stroke with as much of its title as fits, unless the next stroke is too near.
func (p *page) drawFaults(x plot.Scale) {
	for _, mark := range p.Faults {
		at, last := x.At(mark.At.Seconds()), len(p.Strokes)-1
		if last >= 0 && at-p.Strokes[last].X < strokeGap {
			p.Strokes[last].Title += "; " + mark.Fault
		} else {
			p.Strokes = append(p.Strokes, stroke{X: at, Title: mark.Fault})
		}
	}
	for i := range p.Strokes {
		s := &p.Strokes[i]
		switch title := []rune(s.Title); {
		case i+1 < len(p.Strokes) && p.Strokes[i+1].X-s.X < labelGap:
		case len(title) > maxLabel:
			s.Label = string(title[:maxLabel-1]) + "…"
		default:
			s.Label = s.Title
		}
	}
}

func (p *page) drawHeights(x plot.Scale) {
	for _, sightings := range p.Heights {
		for _, seen := range sightings {
			p.Blocks = max(p.Blocks, seen.Height)
		}
	}
	y := plot.Linear(float64(p.Blocks), chartBottom, chartTop)
	p.HeightAxis = y.Ticks(humanize.Commaf)
	for index, sightings := range p.Heights {
		var path strings.Builder
		for i, seen := range sightings {
			format := "H%gV%g"
			if i == 0 {
				format = "M%g %g"
			}
			fmt.Fprintf(&path, format, x.At(seen.At.Seconds()), y.At(float64(seen.Height)))
		}
		if len(sightings) > 0 {
			fmt.Fprintf(&path, "H%d", chartRight)
		}
		p.Lines = append(p.Lines, line{fmt.Sprintf("node%d", index), nodeColours[index%len(nodeColours)], path.String()})
	}
}

func (p *page) drawCalls(x plot.Scale) {
	y := plot.Logarithmic(0.01, 1, chartBottom, chartTop)
	if sorted := p.latencies(); len(sorted) > 0 {
		p.Confirmed, p.Median, p.P99 = len(sorted), sorted[len(sorted)/2], sorted[len(sorted)*99/100]
		y = plot.Logarithmic(max(sorted[0].Seconds(), 0.001), sorted[len(sorted)-1].Seconds(), chartBottom, chartTop)
	}
	p.LatencyAxis = y.Ticks(plot.Seconds)
	var dots, misses strings.Builder
	for i := 0; i < len(p.Calls); i += 1 + len(p.Calls)/maxDots {
		if call := p.Calls[i]; call.Height != 0 {
			fmt.Fprintf(&dots, "M%g %gh0", x.At(call.Sent.Seconds()), y.At(call.Took.Seconds()))
		} else {
			fmt.Fprintf(&misses, "M%g %dv7", x.At(call.Sent.Seconds()), chartTop)
		}
	}
	p.Dots, p.Misses = dots.String(), misses.String()
}
