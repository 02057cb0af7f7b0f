package main

func Example() {
	main()
	// Output:
	// NO_ADD refuses the write: cacher: cache is full
	// CLOSEST_TTL kicks out soonest
	// OLDEST_FIRST kicks out first
	// NEWEST_FIRST kicks out last
}
