//! The machines that the packages run on.

/// The oldest glibc that the programs run on: that of Debian 10 and RHEL 8.
pub(super) const GLIBC: &str = "2.28";

/// The processors that InfluxDB itself ships for, on Linux.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Architecture {
    /// x86-64
    #[value(name = "x86_64")]
    X86_64,
    /// ARM64
    Aarch64,
}

impl Architecture {
    /// Rust's name for the platform.
    pub(super) fn target(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64-unknown-linux-gnu",
            Self::Aarch64 => "aarch64-unknown-linux-gnu",
        }
    }

    pub(super) fn debian_name(self) -> &'static str {
        match self {
            Self::X86_64 => "amd64",
            Self::Aarch64 => "arm64",
        }
    }
}
