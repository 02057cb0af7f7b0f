package main

func Example() {
	main()
	// Output:
	// a is kicked out
	// b is renewed
	// 2 true
	// b has timed out
	// 0 false
}
