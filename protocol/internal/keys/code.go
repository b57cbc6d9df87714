package keys

// A code is the polynomials that a threshold of points fixes, seen at 0, 1, 2 and so on. Products of
// differences between such points are ratios of factorials, so interpolation needs no inversion.
type code struct {
	threshold            int
	factorial, inverted  []uint64 // k! and 1/k!
	descendingReciprocal []uint64 // 1/(points−1), …, 1/2, 1/1
}

// A run is the values of a polynomial at consecutive points.
type run struct {
	first  int
	values []uint64
}

func newCode(threshold, points int) *code {
	c := &code{threshold, make([]uint64, points), make([]uint64, points), make([]uint64, points-1)}
	c.factorial[0] = 1
	for k := 1; k < points; k++ {
		c.factorial[k] = mul(c.factorial[k-1], uint64(k))
	}
	c.inverted[points-1] = inverse(c.factorial[points-1])
	for k := points - 1; k > 0; k-- {
		c.inverted[k-1] = mul(c.inverted[k], uint64(k))
		c.descendingReciprocal[points-1-k] = mul(c.inverted[k], c.factorial[k-1])
	}
	return c
}

// extend takes the values at the first threshold points, and returns those at all the others.
func (c *code) extend(values []uint64) []uint64 {
	points, whole := len(c.factorial), run{0, values}
	weighted := make([]uint64, c.threshold)
	for x, value := range values {
		weighted[x] = mul(value, whole.product(x, c.inverted, c.factorial))
	}
	rest := make([]uint64, 0, points-c.threshold)
	for x := c.threshold; x < points; x++ {
		rest = append(rest, mul(whole.product(x, c.factorial, c.inverted), dot(weighted, c.descendingReciprocal[points-1-x:])))
	}
	return rest
}

// key returns the values at the key's points, from runs above them that hold threshold points in all.
func (c *code) key(runs []run) (key [keyElements]uint64) {
	for _, own := range runs {
		for i, term := range own.values {
			for _, r := range runs {
				term = mul(term, r.product(own.first+i, c.inverted, c.factorial))
			}
			for x := range key {
				key[x] = sub(key[x], mul(term, c.descendingReciprocal[len(c.descendingReciprocal)-(own.first+i-x)]))
			}
		}
	}
	for x := range key {
		for _, r := range runs {
			key[x] = mul(key[x], r.product(x, c.factorial, c.inverted))
		}
	}
	return key
}

// product multiplies x − p over the run's points p other than x. With the tables swapped it gives the inverse.
func (r run) product(x int, factorial, inverted []uint64) uint64 {
	last := r.first + len(r.values) - 1
	var size uint64
	switch {
	case x > last:
		return mul(factorial[x-r.first], inverted[x-last-1])
	case x < r.first:
		size = mul(factorial[last-x], inverted[r.first-x-1])
	default:
		size = mul(factorial[last-x], factorial[x-r.first])
	}
	if above := min(last-x, len(r.values)); above%2 == 1 {
		return sub(0, size)
	}
	return size
}
