//! Runs the solver: once, and then again for each locked plugin that it moved.

use crate::provider::Provider;
use crate::resolver::Pins;
use crate::{Error, Resolver, Solution, explain};

impl<'a> Resolver<'a> {
    /// Chooses a version of every plugin that is required or depended on, or explains why it cannot.
    ///
    /// A locked plugin moves only if it could not have stayed together with those that did stay.
    pub fn resolve(&self) -> Result<Solution<'a>, Error> {
        let solution = self.attempt(&Pins::new())?;
        let solution = self.restore_locked_versions(solution);
        check_names_are_unique(&solution)?;
        Ok(solution)
    }

    /// Returns a solution in which each locked plugin that moved is back at its locked version, if it can be.
    ///
    /// The solver prefers locked versions, but picks a plugin's version before it sees which of that
    /// plugin's dependencies would have to move. So this pins the updated plugins and those that
    /// stayed, and then tries to pin each of the others in turn.
    fn restore_locked_versions(&self, mut solution: Solution<'a>) -> Solution<'a> {
        let has_moved = |solution: &Solution<'_>, plugin, locked| {
            solution.get(plugin).is_some_and(|entry| entry.version() != locked)
        };
        let updated = solution.iter().filter(|(plugin, _)| self.updated.contains(plugin));
        let mut pins: Pins<'_> =
            updated.map(|(plugin, entry)| (plugin.clone(), entry.version())).collect();
        let not_updated = self.locked.iter().filter(|(plugin, _)| !self.updated.contains(plugin));
        let (moved, stayed): (Vec<_>, Vec<_>) =
            not_updated.partition(|&(plugin, locked)| has_moved(&solution, plugin, locked));
        pins.extend(stayed.into_iter().map(|(plugin, locked)| (plugin.clone(), locked)));
        for (plugin, locked) in moved {
            pins.insert(plugin.clone(), locked);
            // An earlier attempt may have moved it back already.
            if has_moved(&solution, plugin, locked) {
                match self.attempt(&pins) {
                    Ok(better) => solution = better,
                    Err(_) => drop(pins.remove(plugin)),
                }
            }
        }
        solution
    }

    /// Runs the solver once, with each plugin in `pins` held to its pinned version.
    fn attempt(&self, pins: &Pins<'_>) -> Result<Solution<'a>, Error> {
        Provider::solve(self, pins, |plugins, derivation| {
            explain::no_solution(self, plugins, derivation)
        })
    }
}

/// Fails if plugins from two registries have the same name, because they would be installed in one directory.
fn check_names_are_unique(solution: &Solution<'_>) -> Result<(), Error> {
    // The keys are sorted by name, so equal names are adjacent.
    for (first, second) in solution.keys().zip(solution.keys().skip(1)) {
        if first.name == second.name {
            return Err(Error::SharedDirectory {
                name: first.name.clone(),
                first: first.index_url.clone(),
                second: second.index_url.clone(),
            });
        }
    }
    Ok(())
}
