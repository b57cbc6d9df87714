package experiments

import (
	"fmt"
	"math"
	"slices"
)

const z95 = 1.96

// An estimate has a 95% confidence interval.
type estimate struct{ value, low, high float64 }

func exactly(value float64) estimate { return estimate{value, value, value} }

func (e estimate) format(places int) string {
	if e.low == e.high {
		return decimal(e.value, places)
	}
	return fmt.Sprintf("%s (%s to %s)", decimal(e.value, places), decimal(e.low, places), decimal(e.high, places))
}

// proportion uses Wilson's interval.
func proportion(successes, trials int) estimate {
	n := float64(trials)
	p, weight := float64(successes)/n, z95*z95/n
	centre := (p + weight/2) / (1 + weight)
	radius := z95 * math.Sqrt(p*(1-p)/n+weight/(4*n)) / (1 + weight)
	return estimate{p, max(centre-radius, 0), min(centre+radius, 1)}
}

// mean uses the normal approximation, which flatters small samples.
func mean(samples []float64) estimate {
	var sum, squares float64
	for _, sample := range samples {
		sum += sample
	}
	n := float64(len(samples))
	for _, sample := range samples {
		squares += (sample - sum/n) * (sample - sum/n)
	}
	radius := z95 * math.Sqrt(squares/max(n-1, 1)/n)
	return estimate{sum / n, sum/n - radius, sum/n + radius}
}

// uniformity is the p-value of the Kolmogorov-Smirnov test that samples are uniform from 0 to 1.
func uniformity(samples []float64) float64 {
	n, distance := float64(len(samples)), 0.0
	for i, sample := range slices.Sorted(slices.Values(samples)) {
		distance = max(distance, sample-float64(i)/n, float64(i+1)/n-sample)
	}
	lambda := (math.Sqrt(n) + 0.12 + 0.11/math.Sqrt(n)) * distance // Stephens's correction for small n
	if len(samples) == 0 || lambda < 0.2 {
		return 1
	}
	p := 0.0
	for k := 1.0; k <= 100; k++ {
		p += 2 * math.Pow(-1, k-1) * math.Exp(-2*k*k*lambda*lambda)
	}
	return min(p, 1)
}
