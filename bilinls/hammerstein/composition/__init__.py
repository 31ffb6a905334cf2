"""What a block is, and how blocks are wired into a plant and run. Nothing here knows any particular block."""
