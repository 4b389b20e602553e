//! The `topsets` command.

/// librdkafka allocates each message on one thread and we free it on another, for which glibc takes
/// a lock. This allocator takes none, and replaces `malloc` for the C libraries too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    topsets::run_command_line()
}
