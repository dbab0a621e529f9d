"""What Tickgrid's packages share: topics, message layouts, the DDS profile and node support."""
