//! Holds the README and the docs to the program: their links lead somewhere, and their commands and samples are valid.

mod commands;
mod links;
mod page;
mod samples;

/// One run shows every fault. `checked` guards against a search that has stopped finding anything.
#[track_caller]
fn assert_sound(checked: usize, faults: &[String]) {
    assert!(checked > 0, "nothing was found to check");
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}
