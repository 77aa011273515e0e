// The build runs this, to choose its instruction sets.
#include "processor.h"

int main() { return rtgo::processor_level(); }
