"""Calling the daemon.

client, aio         the blocking and the asyncio client
transport           what they share: channels, time limits and failures
failover            which replica a call tries next
address             where a daemon listens
credentials, munge  proving who calls
wire/               between our types and the messages of hetopt.v1

May import: host, v1.
"""
