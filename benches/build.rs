//! Compiles the reflector and the baseline forwarders.

fn main() {
    println!("cargo::rerun-if-changed=../fe-ebpf/src");
    forces_toolchain::build_script("bench-ebpf", "ebpf");
}
