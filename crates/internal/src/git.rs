//! What every caller of git must know.

/// The variables that choose a repository. Remove them, as a git hook that runs us has them set for its own.
pub const REPOSITORY_VARIABLES: [&str; 5] =
    ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY"];
