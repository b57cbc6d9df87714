package pace

import "time"

// A Clock tells the time, and remembers the earliest moment that anybody has waited for.
type Clock struct {
	now  func() time.Time
	wake time.Time
}

// NewClock reads the time from now.
func NewClock(now func() time.Time) *Clock { return &Clock{now: now} }

// Now is the present time.
func (c *Clock) Now() time.Time { return c.now() }

// Reached says whether t has come, and if not, asks to be woken then.
func (c *Clock) Reached(t time.Time) bool {
	if !c.now().Before(t) {
		return true
	}
	c.WakeAt(t)
	return false
}

// WakeAt asks to be woken no later than t. It ignores the zero time.
func (c *Clock) WakeAt(t time.Time) {
	if !t.IsZero() && (c.wake.IsZero() || t.Before(c.wake)) {
		c.wake = t
	}
}

// TakeWake returns the earliest time asked for since the last call, or the zero time.
func (c *Clock) TakeWake() time.Time {
	wake := c.wake
	c.wake = time.Time{}
	return wake
}
