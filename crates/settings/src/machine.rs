//! What the machine, container or Lambda function allows.

/// Lambda gives CPU in proportion to memory, however many cores it shows.
const LAMBDA_MIB_PER_VCPU: u64 = 1769;

fn lambda_mib() -> Option<u64> {
    std::env::var("AWS_LAMBDA_FUNCTION_MEMORY_SIZE").ok()?.parse().ok()
}

pub fn cores() -> usize {
    let visible = std::thread::available_parallelism().map_or(1, usize::from);
    lambda_mib().map_or(visible, |mib| (mib.div_ceil(LAMBDA_MIB_PER_VCPU) as usize).clamp(1, visible))
}

pub fn memory() -> Option<u64> {
    [lambda_mib().map(|mib| mib << 20), fanlight_system::system().memory()].into_iter().flatten().min()
}
