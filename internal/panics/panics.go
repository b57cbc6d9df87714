// Package panics turns CometBFT's panics into errors. Its stores, signer and executor panic on a full
// disk or a failing application, and its evidence code on some malformed input.
package panics

import "fmt"

// Catch returns the call's error, or what it panicked with.
func Catch(call func() error) (err error) {
	defer Into(&err)
	return call()
}

// Into is Catch for a whole function: defer it with the function's error result.
func Into(err *error) {
	switch cause := recover().(type) {
	case nil:
	case error:
		*err = cause
	default:
		*err = fmt.Errorf("%v", cause)
	}
}
