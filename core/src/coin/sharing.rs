//! Shamir sharing, nested along a formula.
//!
//! Each mention of a node is a *leaf*. Leaves are numbered depth first, a threshold's own nodes
//! before its inner formulas, and the entries of a threshold lie at x = 1, 2, 3 and so on.

use alloc::vec::Vec;

use curve25519_dalek::traits::{Identity, IsIdentity, VartimeMultiscalarMul};
use curve25519_dalek::{RistrettoPoint, Scalar};
use zeroize::Zeroizing;

use super::proof::point;
use crate::trust::Formula;
use crate::{NodeId, NodeSet};

/// The node at each leaf.
pub(super) fn holders(formula: &Formula) -> Vec<NodeId> {
    formula
        .nodes()
        .iter()
        .chain(formula.inner().iter().flat_map(holders))
        .collect()
}

/// Hands `leaf` each share of `secret`, in the order of the leaves.
pub(super) fn split(
    formula: &Formula,
    secret: &Scalar,
    random: &mut impl FnMut() -> Scalar,
    leaf: &mut impl FnMut(NodeId, &Scalar),
) {
    let coefficients = (1..formula.threshold()).map(|_| random());
    let coefficients = Zeroizing::new(coefficients.collect::<Vec<_>>());
    let horner = |x: Scalar| {
        coefficients
            .iter()
            .fold(Scalar::ZERO, |sum, c| (sum + c) * x)
    };
    let mut shares = (1u64..).map(|x| Zeroizing::new(horner(x.into()) + secret));
    for (node, share) in formula.nodes().iter().zip(&mut shares) {
        leaf(node, &share);
    }
    for (inner, share) in formula.inner().iter().zip(shares) {
        split(inner, &share, random, leaf);
    }
}

/// What [`split`] does, in the exponent: appends the public key of each leaf, given that of the
/// secret and of each coefficient in the order in which they were drawn.
pub(super) fn split_public(
    formula: &Formula,
    secret: RistrettoPoint,
    coefficients: &mut impl Iterator<Item = RistrettoPoint>,
    keys: &mut Vec<RistrettoPoint>,
) {
    let own: Vec<_> = coefficients.take(formula.threshold() - 1).collect();
    let horner = |x| {
        own.iter()
            .fold(RistrettoPoint::identity(), |sum, c| times(sum + c, x))
    };
    let mut values = (1..).map(|x| horner(x) + secret);
    keys.extend(values.by_ref().take(formula.nodes().len()));
    for (inner, value) in formula.inner().iter().zip(values) {
        split_public(inner, value, coefficients, keys);
    }
}

/// For a small, public factor that is not 0, where a full multiplication would waste its time.
fn times(point: RistrettoPoint, factor: u32) -> RistrettoPoint {
    let step = |sum: RistrettoPoint, bit: u32| match factor >> bit & 1 {
        0 => sum + sum,
        _ => sum + sum + point,
    };
    (0..factor.ilog2()).rev().fold(point, step)
}

/// Leaves of the nodes in `present`, with the factors by which their shares sum to the secret.
/// `None` unless `present` is a quorum.
pub(super) fn factors(formula: &Formula, present: &NodeSet) -> Option<Vec<(usize, Scalar)>> {
    factors_from(formula, present, &mut 0)
}

fn factors_from(
    formula: &Formula,
    present: &NodeSet,
    next_leaf: &mut usize,
) -> Option<Vec<(usize, Scalar)>> {
    let mut entries = Vec::new();
    for node in formula.nodes().iter() {
        let leaf = || alloc::vec![(*next_leaf, Scalar::ONE)];
        entries.push(present.contains(node).then(leaf));
        *next_leaf += 1;
    }
    for inner in formula.inner() {
        entries.push(factors_from(inner, present, next_leaf));
    }
    let usable = (1u64..)
        .zip(entries)
        .filter_map(|(x, leaves)| Some((Scalar::from(x), leaves?)));
    let (xs, chosen): (Vec<_>, Vec<_>) = usable.take(formula.threshold()).unzip();
    if xs.len() < formula.threshold() {
        return None;
    }
    let mut scaled = Vec::new();
    for (leaves, outer) in chosen.iter().zip(lagrange_at_zero(&xs)) {
        scaled.extend(leaves.iter().map(|&(leaf, factor)| (leaf, factor * outer)));
    }
    Some(scaled)
}

/// How the polynomials must match a formula. With a higher degree, quorums would disagree on the
/// coin. With a lower one, fewer than a quorum know it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Degrees {
    Exact,
    AtMost,
}

/// The public key of the secret that `keys` were split from, one for each leaf. `None` unless they
/// lie on polynomials of these degrees.
///
/// `probe` must be unknown to whoever made the keys.
pub(super) fn group_key<'a>(
    formula: &Formula,
    keys: &mut impl Iterator<Item = &'a [u8; 32]>,
    probe: &Scalar,
    degrees: Degrees,
) -> Option<RistrettoPoint> {
    let leaves = formula.nodes().iter().map(|_| point(*keys.next()?));
    let mut points = leaves.collect::<Option<Vec<_>>>()?;
    for inner in formula.inner() {
        points.push(group_key(inner, keys, probe, degrees)?);
    }
    let xs: Vec<_> = (1..=points.len() as u64).map(Scalar::from).collect();
    let at_zero = lagrange_at_zero(&xs);
    // Interpolating x * (x - probe)^power * f(x) at zero gives zero exactly when that product's
    // degree is below the number of points, which tests the degree of f in one sum.
    let vanishes = |power: usize| {
        let factor =
            |(x, weight): (&Scalar, &Scalar)| (0..power).fold(weight * x, |f, _| f * (x - probe));
        RistrettoPoint::vartime_multiscalar_mul(xs.iter().zip(&at_zero).map(factor), &points)
            .is_identity()
    };
    let spare = points.len() - formula.threshold();
    let fits = spare.checked_sub(1).is_none_or(vanishes)
        && (degrees == Degrees::AtMost || !vanishes(spare));
    fits.then(|| RistrettoPoint::vartime_multiscalar_mul(&at_zero, &points))
}

fn lagrange_at_zero(xs: &[Scalar]) -> Vec<Scalar> {
    let product: Scalar = xs.iter().product();
    let divisor = |(i, x): (usize, &Scalar)| {
        let others = xs.iter().enumerate().filter(|&(j, _)| j != i);
        others.fold(*x, |divisor, (_, other)| divisor * (other - x))
    };
    let mut divisors: Vec<_> = xs.iter().enumerate().map(divisor).collect();
    Scalar::invert_batch_alloc(&mut divisors);
    divisors
        .into_iter()
        .map(|inverse| product * inverse)
        .collect()
}
