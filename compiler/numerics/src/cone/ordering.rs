//! An order of the unknowns that keeps the Newton matrix's rows short.

use std::collections::BTreeSet;

/// The unknowns of each of `cliques` are all coupled. Returns each unknown's position, and each row's length.
pub fn narrowest(unknowns: usize, cliques: &[Vec<usize>]) -> (Vec<usize>, Vec<usize>) {
    let mut neighbours = vec![BTreeSet::new(); unknowns];
    for clique in cliques.iter().collect::<BTreeSet<_>>() {
        clique.iter().for_each(|&unknown| neighbours[unknown].extend(clique.iter().copied()));
    }
    let natural: Vec<usize> = (0..unknowns).collect();
    let mut by_degree = natural.clone();
    by_degree.sort_by_key(|&unknown| neighbours[unknown].len());
    let laid_out = |order: Vec<usize>| {
        let mut positions = vec![0; unknowns];
        order.iter().enumerate().for_each(|(position, &unknown)| positions[unknown] = position);
        let first = |unknown: usize| {
            neighbours[unknown].iter().chain([&unknown]).map(|&other| positions[other]).min()
        };
        let lengths =
            order.iter().map(|&unknown| positions[unknown] + 1 - first(unknown).unwrap_or(0)).collect();
        (positions, lengths)
    };
    let work =
        |(_, lengths): &(Vec<usize>, Vec<usize>)| lengths.iter().map(|length| length * length).sum::<usize>();
    let orders = [reverse_cuthill_mckee(&neighbours, &by_degree), natural, by_degree];
    orders.into_iter().map(laid_out).min_by_key(work).expect("there are three")
}

fn reverse_cuthill_mckee(neighbours: &[BTreeSet<usize>], by_degree: &[usize]) -> Vec<usize> {
    let (mut order, mut is_placed) = (Vec::new(), vec![false; neighbours.len()]);
    let mut starts = by_degree.iter().copied();
    for visited in 0..neighbours.len() {
        if visited == order.len() {
            order.extend(starts.find(|&unknown| !is_placed[unknown]));
            is_placed[order[visited]] = true;
        }
        let mut new: Vec<usize> =
            neighbours[order[visited]].iter().copied().filter(|&other| !is_placed[other]).collect();
        new.sort_by_key(|&unknown| neighbours[unknown].len());
        new.iter().for_each(|&unknown| is_placed[unknown] = true);
        order.extend(new);
    }
    order.reverse();
    order
}
