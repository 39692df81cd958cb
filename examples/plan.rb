# Asks the daemon at $HETOPT_SERVER for a plan from Ruby, with nothing but stubs generated from proto/:
#
#   mkdir stubs
#   protoc -I proto --ruby_out=stubs --grpc_out=stubs \
#       --plugin=protoc-gen-grpc="$(command -v grpc_ruby_plugin)" proto/hetopt/v1/*.proto
#   ruby -I stubs examples/plan.rb APP SIZE MAX_SECONDS

require "hetopt/v1/errors_pb"
require "hetopt/v1/plans_services_pb"

app, size, max_time_s = ARGV
planner = Hetopt::V1::Planner::Stub.new(ENV.fetch("HETOPT_SERVER"), :this_channel_is_insecure, timeout: 30)
request = Hetopt::V1::PlanRequest.new(
  problem: { app: app, size: Integer(size) },
  goal: { max_time_s: Float(max_time_s) }
)

begin
  point = planner.plan(request).point
  puts "#{point.time_s} s, #{point.total_energy_j} J, shares #{point.shares.to_a.join(',')}"
rescue GRPC::FailedPrecondition => failure
  error = Hetopt::V1::Error.decode(failure.metadata["hetopt-error-bin"])
  warn error.message
  puts "ask for #{error.best_time_s} s or more" if error.has_best_time_s?
  exit 3
end
