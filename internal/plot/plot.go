// Package plot holds the arithmetic and wording that the charts of reports share.
package plot

import (
	"math"
	"strconv"
	"time"
)

// A Scale maps values from Low to High onto positions from From to To.
type Scale struct {
	Low, High, From, To float64
	Log                 bool
}

// Linear covers zero to a round number that is at least most.
func Linear(most, from, to float64) Scale {
	most = max(most, 1)
	return Scale{High: math.Ceil(most/tickStep(most)) * tickStep(most), From: from, To: to}
}

// Logarithmic covers whole powers of ten around least and most, which must be above zero.
func Logarithmic(least, most, from, to float64) Scale {
	low := math.Pow(10, math.Floor(math.Log10(least)))
	return Scale{Low: low, High: max(10*low, math.Pow(10, math.Ceil(math.Log10(most)))), From: from, To: to, Log: true}
}

// At is a value's position, to a tenth, and never beyond the scale's ends.
func (s Scale) At(value float64) float64 {
	value = min(max(value, s.Low), s.High)
	share := (value - s.Low) / (s.High - s.Low)
	if s.Log {
		share = math.Log(value/s.Low) / math.Log(s.High/s.Low)
	}
	return math.Round(10*(s.From+share*(s.To-s.From))) / 10
}

// A Tick is a labelled position on an axis.
type Tick struct {
	At    float64
	Label string
}

// Ticks labels the scale's round values.
func (s Scale) Ticks(label func(float64) string) (ticks []Tick) {
	for value := s.Low; value <= s.High*1.0001; {
		ticks = append(ticks, Tick{At: s.At(value), Label: label(value)})
		if s.Log {
			value *= 10
		} else {
			value += tickStep(s.High)
		}
	}
	return ticks
}

// tickStep gives at most eight steps of a whole number.
func tickStep(most float64) float64 {
	for unit := 1.0; ; unit *= 10 {
		for _, step := range []float64{unit, 2 * unit, 5 * unit} {
			if most <= 8*step {
				return step
			}
		}
	}
}

// Duration writes a time to about three figures.
func Duration(d time.Duration) string {
	value, unit := d.Seconds(), " s"
	if d < time.Second && d != 0 {
		value, unit = value*1000, " ms"
	}
	if value >= 100 || unit == " ms" && value >= 10 {
		return strconv.FormatFloat(value, 'f', 0, 64) + unit
	}
	return strconv.FormatFloat(math.Round(value*10)/10, 'f', -1, 64) + unit
}

// Seconds is Duration for an axis that counts seconds.
func Seconds(value float64) string {
	return Duration(time.Duration(math.Round(value * float64(time.Second))))
}
