## An example configuration. As it stands, every user of this host may ask for plans, and the daemon's own user and
## root may do everything through a second socket. A line behind one # shows a default, or an example where there is
## none. Relative paths start from this file's folder. Check with: hetoptd --config FILE --check-config

state_dir: /var/lib/hetoptd

## Without `database`, everything is kept in an SQLite file in state_dir. With it, any number of daemons can share one.
# database: postgresql://hetoptd@db/hetoptd
# database_password_file: database.password

listeners:
  ## Clients look here by default. `rights` are for callers with no credential; a credential adds to them.
  - address: unix:/run/hetoptd/hetoptd.sock
    open_to: everyone ## owner (the default), group (with `group: NAME`) or everyone
    rights: [plan]
  ## Whoever can open an owner's socket has every right.
  - address: unix:/run/hetoptd/admin.sock
  ## For the compute nodes. TCP needs `access`, and `tls` too unless the address is loopback.
  # - address: 0.0.0.0:7447

## Used by every TCP listener that does not say `tls: false`. A reload takes a renewed certificate.
# tls:
#   certificate_file: server.crt
#   key_file: server.key

## The rights are plan, report, create, own and administer. Only administer includes others: create and own.
# access:
#   tokens:
#     - name: profiling ## shown in the log and the history
#       file: profiling.token ## openssl rand -hex 32 > profiling.token
#       rights: [plan, report, administer]
#   munge:
#     socket: /run/munge/munge.socket.2
#     rules: ## a caller has the rights of every rule that names the user or one of the user's groups
#       - {users: "*", rights: [plan, report]}
#       - {users: [root], groups: [adm], rights: [administer]}

## Lets a request name nodes in place of processors. The names of processors are those in the profiles.
# inventory:
#   - nodes: gpu[01-16]
#     processors: cpu,gpu:4 ## in local rank order
#     static_power_w: 420 ## per node; with it, plans for these nodes count total energy
#   - nodes: cpu[001-128],login1
#     processors: cpu:2
#     static_power_w: 160

## HOST:PORT, or off. Metrics need no credential, and show the names of applications.
# metrics: 127.0.0.1:9747

## debug adds a line for every call that succeeds.
# log_level: info

# cache:
#   tables_mib: 1024 ## fronts of every size, per revision and multiset of processors
#   answers_mib: 16 ## answers to requests that come again
#   pins_mib: 64 ## plans that were asked for by key, compressed

# limits:
#   applications: 1000
#   profiles_mib: 16384 ## the current profiles of all applications, in memory
#   applications_per_owner: 20
#   profiles_mib_per_owner: 256
#   profiles_per_application: 20000
#   points_per_profile: 1000000
#   points_per_application: 5000000
#   processors: 1000000 ## in one request
#   message_mib: 256 ## of one request
#   solver_memory_mib: 1024 ## for each solve or build
#   solver_time_s: 300
#   solves: 8 ## at once, of the requests that no table serves
#   spare_solves: 4 ## beyond those, for launches and for callers who have none
#   queued_solves: 96
#   queued_builds: 256
#   calls: 4096 ## that work or wait; one caller gets at most half

# retention:
#   revisions: 50 ## per application; as many learned ones again
#   pin_age_s: 86400 ## how long a plan stays under its key
#   pins_per_caller: 10000
#   pin_mib_per_caller: 64

## Learning from reported runs: see docs/reference/files.md.
# learning:
#   tolerance: 1% ## how far a prediction must move to be worth a revision
#   stale_after_runs: 50
#   plausible_factor: 5 ## runs further than this from the upload are held
#   confirming_reporters: 2 ## so many who agree on a held move need no administrator
#   reporter_memory_s: 86400 ## how long a reporter bounds the weight of the others
#   runs_kept: 5000 ## per application
#   ranks_kept: 1000000 ## per application, in all its runs
#   slurm_accounting: false ## true: fill in a run's energy with sacct
#   energy_wait_s: 600 ## how long to keep asking for it
#   parts_wait_s: 3600 ## how long an incomplete run waits for its next part
