"""Computing a run in chunks, within its memory and on its cores."""
