# Builds against the installed Slurm headers (Debian: libslurm-dev). Rebuild for each major release of Slurm.
# For headers elsewhere: make CPPFLAGS=-I/opt/slurm/include
CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Wshadow -Wconversion -Wformat=2 -Werror
SOURCES := spank_hetopt.c metering_helper.c helper.c options.c settings.c submit.c task.c workspace.c
PLUGIN ?= spank_hetopt.so
PLUGINDIR ?= /usr/local/lib/slurm

.PHONY: install clean

$(PLUGIN): $(SOURCES) $(wildcard *.h)
	$(CC) -std=gnu11 -D_GNU_SOURCE $(WARNINGS) $(CPPFLAGS) $(CFLAGS) -fPIC -shared $(LDFLAGS) -o $@ $(SOURCES)

install: $(PLUGIN)
	install -D -m 644 $(PLUGIN) $(DESTDIR)$(PLUGINDIR)/spank_hetopt.so

clean:
	rm -f $(PLUGIN)
