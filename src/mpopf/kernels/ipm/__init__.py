"""The parts of the interior-point method that every network shares."""
