// Package panics turns CometBFT's panics into errors. Its stores, signer and executor panic on a full
// disk or a failing application, and its evidence code on some malformed input.
package panics

import "fmt"

// Catch returns the call's error, or what it panicked with.
func Catch(call func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case error:
			err = cause
		default:
			err = fmt.Errorf("%v", cause)
		}
	}()
	return call()
}
