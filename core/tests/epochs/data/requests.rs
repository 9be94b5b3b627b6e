//! A node's change of its own entry.

use kith_core::NodeId;
use kith_core::epochs::{Change, Epoch, NamedFormula, Objection, OwnChange, Plan, Request};
use kith_core::ordering::Params;
use kith_core::trust::{Formula, MAX_DEPTH};

use super::{excess, undealt};
use crate::attacks::nested;
use crate::node::{card_of, key_of, of};

/// For the seat of a, signed with the keys of these names.
fn signed(
    epoch: &Epoch,
    keys: (&str, Option<&str>),
    change: impl FnOnce(&mut OwnChange),
) -> Request {
    let (mut wanted, seat) = (OwnChange::default(), epoch.seat(NodeId(0)).unwrap());
    change(&mut wanted);
    let (key, new_key) = (key_of(keys.0), keys.1.map(key_of));
    Request::new(
        epoch.genesis_digest(),
        seat,
        (wanted, None),
        &key,
        new_key.as_ref(),
    )
}

fn plan(epoch: &Epoch, request: Request) -> Result<Plan, Objection> {
    Plan::new(epoch, Change::own(epoch, request))
}

#[test]
fn it_needs_the_signature_of_the_old_key_and_of_any_new_one() {
    let (epoch, other) = (
        undealt("abcd", Params::fixed_anchors()),
        undealt("abcde", Params::fixed_anchors()),
    );
    let rekey = |change: &mut OwnChange| change.key = Some(card_of("x").key);
    let mut altered = signed(&epoch, ("a", None), |_| ());
    altered.change.address = Some("elsewhere:2".into());
    for request in [
        signed(&epoch, ("b", None), |_| ()),
        signed(&epoch, ("a", Some("x")), |_| ()),
        signed(&epoch, ("a", None), rekey),
        signed(&epoch, ("a", Some("y")), rekey),
        signed(&epoch, ("x", Some("x")), rekey),
        signed(&other, ("a", None), |_| ()),
        altered,
    ] {
        assert_eq!(
            plan(&epoch, request).err(),
            Some(Objection::UnprovenKey("a".into()))
        );
    }
    let mut request = signed(&epoch, ("a", Some("x")), rekey);
    let next = plan(&epoch, request.clone()).unwrap();
    let (_, seat) = next.seats().next().unwrap();
    assert_eq!((seat.key, seat.serial), (card_of("x").key, 1));

    request.serial = 1;
    assert_eq!(
        plan(&epoch, request).err(),
        Some(Objection::Stale("a".into()))
    );
    let nowhere = signed(&epoch, ("a", None), |change| {
        change.address = Some(String::new())
    });
    assert_eq!(
        plan(&epoch, nowhere).err(),
        Some(Objection::BadAddress("a".into()))
    );
}

#[test]
fn its_formula_is_bounded_in_cost_in_entries_and_in_depth() {
    let epoch = undealt("abcde", Params::fixed_anchors());
    let with = |formula| {
        plan(
            &epoch,
            signed(&epoch, ("a", None), |c| c.formula = Some(formula)),
        )
    };
    let copies = |threshold, count, inner: NamedFormula| {
        let outer = Formula::nested(threshold, [], vec![inner.formula().clone(); count]);
        NamedFormula::new(&outer.unwrap(), inner.names()).unwrap()
    };
    assert_eq!(excess(with(copies(12, 12, of(4, "abcd")))).1, 164);
    assert_eq!(excess(with(copies(1, 20, of(1, "abcd")))).1, 84);
    assert_eq!(excess(with(nested(MAX_DEPTH))).1, MAX_DEPTH as u64 / 2);
    assert!(with(nested(MAX_DEPTH / 2)).is_ok());
}
