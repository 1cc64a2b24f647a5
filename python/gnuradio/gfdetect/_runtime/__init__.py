"""What ties the library to GNU Radio's scheduler. Nothing here is public.

A Python block cannot tell that its input has ended until `stop`, when its outputs are closed
already. So each of our blocks is hierarchical: a sink (Intake) passes objects through a Mailbox to
a source (Outlet), which outlives the sink and delivers what the library held back.
"""
