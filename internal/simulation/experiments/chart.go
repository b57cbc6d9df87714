package experiments

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/oortbft/oort/internal/plot"
)

// A Chart has a value of each series for each label, as lines or as bars.
type Chart struct {
	title, xAxis, yAxis string
	labels              []string
	series              []series
	bars, logarithmic   bool
}

type series struct {
	name   string
	values map[string]estimate // by label
}

func (c *Chart) add(name, label string, value estimate) {
	if !slices.Contains(c.labels, label) {
		c.labels = append(c.labels, label)
	}
	i := slices.IndexFunc(c.series, func(s series) bool { return s.name == name })
	if i < 0 {
		i, c.series = len(c.series), append(c.series, series{name, map[string]estimate{}})
	}
	c.series[i].values[label] = value
}

const (
	chartWidth, chartHeight  = 760.0, 440.0
	left, right, top, bottom = 80.0, 740.0, 90.0, 380.0
	barWidth                 = 18.0
)

var colours = []string{"#2f6fed", "#e08a00", "#1d9a6c", "#8a94ad"}

// SVG draws the chart.
func (c Chart) SVG() []byte {
	var svg bytes.Buffer
	text := func(x, y float64, attributes, content string) {
		fmt.Fprintf(&svg, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", x, y, attributes, html.EscapeString(content))
	}
	fmt.Fprintf(
		&svg,
		`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %g %g" width="%[1]g" font-family="system-ui, `+
			`sans-serif" font-size="12" fill="#17203a">`+"\n",
		chartWidth, chartHeight,
	)
	svg.WriteString(`<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	text(left, 26, `font-size="15" font-weight="600"`, c.title)
	text((left+right)/2, bottom+44, `text-anchor="middle"`, c.xAxis)
	text(-(top+bottom)/2, 20, `text-anchor="middle" transform="rotate(-90)"`, c.yAxis)
	scale := c.scale()
	for _, tick := range scale.Ticks(func(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }) {
		fmt.Fprintf(&svg, `<path d="M%g %gH%g" stroke="#e2e6ef"/>`+"\n", left, tick.At, right)
		text(left-8, tick.At+4, `text-anchor="end"`, tick.Label)
	}
	for i, label := range c.labels {
		text(c.x(i), bottom+20, `text-anchor="middle"`, label)
	}
	for i, s := range c.series {
		colour, x, y := colours[i%len(colours)], left+float64(i%2)*(right-left)/2, 48+float64(i/2)*18
		fmt.Fprintf(
			&svg, `<g fill="%s" stroke="%[1]s"><rect x="%g" y="%g" width="10" height="10"/>`+"\n", colour, x, y-9,
		)
		c.draw(&svg, scale, i)
		svg.WriteString("</g>\n")
		text(x+16, y, "", s.name)
	}
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}

func (c Chart) x(label int) float64 {
	return left + (right-left)*(float64(label)+0.5)/float64(len(c.labels))
}

func (c Chart) scale() plot.Scale {
	least, most := math.Inf(1), 0.0
	for _, s := range c.series {
		for _, value := range s.values {
			least, most = min(least, value.low), max(most, value.high)
		}
	}
	if c.logarithmic {
		return plot.Logarithmic(least, most, bottom, top)
	}
	return plot.Linear(most, bottom, top)
}

func (c Chart) draw(svg *bytes.Buffer, scale plot.Scale, index int) {
	var line []string
	for i, label := range c.labels {
		value, ok := c.series[index].values[label]
		if !ok {
			continue
		}
		x, y := c.x(i), scale.At(value.value)
		if c.bars {
			x += (float64(index) - float64(len(c.series)-1)/2) * (barWidth + 4)
			fmt.Fprintf(
				svg, `<rect x="%.1f" y="%g" width="%g" height="%.1f"/>`+"\n", x-barWidth/2, y-1, barWidth, bottom-y+1,
			)
		} else {
			fmt.Fprintf(
				svg, `<circle cx="%.1f" cy="%g" r="3"/><path d="M%.1[1]f %[3]gV%g"/>`+"\n", x, y, scale.At(value.low),
				scale.At(value.high),
			)
			line = append(line, fmt.Sprintf("%.1f,%g", x, y))
		}
	}
	fmt.Fprintf(svg, `<polyline points="%s" fill="none" stroke-width="1.5"/>`+"\n", strings.Join(line, " "))
}
