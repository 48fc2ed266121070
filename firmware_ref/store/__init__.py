"""What the unit keeps on flash. A power cut at any byte loses at most the record being written."""
