//! Why a computation gave no answer.

/// The result of a kernel computation.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a computation gave no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The caller cancelled, or its deadline passed.
    #[error("the computation was interrupted")]
    Interrupted,
    /// The data given to the kernel contradict themselves.
    #[error("{0}")]
    Invalid(String),
    /// The computation would need more states, memory or work than it may use.
    #[error("{0}")]
    TooLarge(String),
    /// Arithmetic broke down, as with a weight that is not a number.
    #[error("{0}")]
    Numerical(String),
}

/// Fails with [`Error::Invalid`] unless `holds`.
pub fn require(holds: bool, otherwise: &str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::Invalid(otherwise.to_owned()))
    }
}
