package bench

import (
	"bytes"
	"fmt"
	"html"
	"slices"

	"github.com/oortbft/oort/internal/plot"
)

const (
	plotWidth           = 900
	plotLeft, plotRight = 230, 780
	rowHeight, caseGap  = 15, 12
	letterWidth         = 5.9
)

var inks = []struct{ contender, label, colour string }{
	{Agreement, "Oort, agreement", "#2f6fed"}, {Leader, "Oort, leader", "#0b9fc2"},
	{MainProtocol, "Oort, main protocol", "#9557e5"}, {Baseline, "Oort, baseline", "#12a37f"},
	{Defaults, "CometBFT, defaults", "#c2410c"}, {Tuned, "CometBFT, tuned", "#e08a00"},
	{Fitted, "CometBFT, fitted", "#8a94ad"},
}

// A canvas is an SVG that grows downwards.
type canvas struct {
	bytes.Buffer
	y int
}

func (c *canvas) text(x float64, y int, attributes, text string) {
	fmt.Fprintf(c, `<text x="%g" y="%d" %s>%s</text>`+"\n", x, y, attributes, html.EscapeString(text))
}

func (c *canvas) bar(from, to float64, thickness int, colour string) {
	fmt.Fprintf(c, `<path d="M%g %dH%g" stroke="%s" stroke-width="%d"/>`+"\n", from, c.y,
		max(to, from+1), colour, thickness)
}

func (r *Report) plot() []byte {
	c := &canvas{y: 26}
	left := 20.0
	for _, ink := range inks {
		if slices.ContainsFunc(r.Outcomes, func(o Outcome) bool { return slices.Contains(o.Contenders, ink.contender) }) {
			c.bar(left, left+12, 12, ink.colour)
			c.text(left+16, c.y+4, "", ink.label)
			left += 28 + letterWidth*float64(len(ink.label))
		}
	}
	c.drawLatency(r.outcomesOf(Latency))
	c.drawThroughput(r.outcomesOf(Throughput))
	c.text(20, c.y+30, `fill="#5f6b88"`, r.Peer+"; every node and the load on one machine: "+r.Machine)
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d"
font-family="Inter, system-ui, sans-serif" font-size="12" fill="#17203a">
<rect width="100%%" height="100%%" fill="#fff"/>
%[3]s</svg>
`, plotWidth, c.y+46, c.Bytes())
}

func (c *canvas) drawLatency(outcomes []Outcome) {
	least, most := 1.0, 1.0
	for _, outcome := range outcomes {
		for _, r := range outcome.measured() {
			least, most = min(least, r.Latency.P25.Seconds()), max(most, r.Latency.P99.Seconds())
		}
	}
	x := plot.Logarithmic(least, most, plotLeft, plotRight)
	c.drawPanel("Latency", "Lower is better. Dot: median. Bar: middle half. Line: to p99.", outcomes,
		x.Ticks(plot.Seconds), func(r Result, colour string) {
			s := r.Latency
			c.bar(x.At(s.P25.Seconds()), x.At(s.P99.Seconds()), 1, colour)
			c.bar(x.At(s.P25.Seconds()), x.At(s.P75.Seconds()), 6, colour)
			fmt.Fprintf(c, `<circle cx="%g" cy="%d" r="5" fill="%s" stroke="#fff"/>`+"\n", x.At(s.Median.Seconds()), c.y, colour)
		})
}

func (c *canvas) drawThroughput(outcomes []Outcome) {
	most := 0.0
	for _, outcome := range outcomes {
		for _, r := range outcome.measured() {
			most = max(most, slices.Max(r.PartRates))
		}
	}
	x := plot.Linear(most, plotLeft, plotRight)
	c.drawPanel("Throughput", "Higher is better. Line: slowest to fastest quarter of the run.", outcomes, x.Ticks(whole),
		func(r Result, colour string) {
			c.bar(plotLeft, x.At(r.TxRate), 12, colour)
			c.bar(x.At(slices.Min(r.PartRates)), x.At(slices.Max(r.PartRates)), 1, "#17203a")
		})
}

func (c *canvas) drawPanel(title, key string, outcomes []Outcome, ticks []plot.Tick,
	draw func(r Result, colour string)) {
	if len(outcomes) == 0 {
		return
	}
	c.y += 40
	c.text(20, c.y, `font-size="15" font-weight="600"`, title)
	c.text(plotLeft, c.y, `fill="#5f6b88"`, key)
	c.y += caseGap
	top := c.y
	for _, outcome := range outcomes {
		results := outcome.measured()
		fmt.Fprintf(c, `<path d="M20 %dH%d" stroke="#dfe4ef"/>`+"\n", c.y, plotWidth-20)
		c.text(20, c.y+(len(results)*rowHeight+caseGap)/2+4, "", outcome.Title)
		c.y += (caseGap + rowHeight) / 2
		for _, r := range results {
			for _, ink := range inks {
				if ink.contender == r.Contender {
					draw(r, ink.colour)
					c.text(plotWidth-20, c.y+4, `text-anchor="end" font-weight="600" fill="`+ink.colour+`"`,
						r.Headline(outcome.Measure))
				}
			}
			c.y += rowHeight
		}
	}
	for _, tick := range ticks {
		fmt.Fprintf(c, `<path d="M%g %dV%d" stroke="#17203a" stroke-opacity=".1"/>`+"\n", tick.At, top, c.y)
		c.text(tick.At, c.y+15, `text-anchor="middle" fill="#5f6b88"`, tick.Label)
	}
	c.y += 15
}
