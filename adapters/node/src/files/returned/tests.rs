//! Transactions that are returned twice.

use super::*;

#[test]
fn what_is_returned_again_stands_there_once_and_nothing_is_replaced() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path().join("returned");
    let save = |transactions: &[&'static str]| {
        let transactions: Vec<Bytes> = transactions.iter().map(|&t| t.into()).collect();
        let path = save(&dir, (CommitIndex(7), ReturnReason::Left), &transactions);
        fs::read_to_string(path.unwrap()).unwrap()
    };
    assert_eq!(save(&["a", "b", "a"]), "YQ==\nYg==\nYQ==\n");
    assert_eq!(
        save(&["b", "b", "a", "c"]),
        "YQ==\nYg==\nYQ==\nYg==\nYw==\n"
    );
    fs::write(dir.join("000000000009-left.0000abcd.tmp"), "YQ").unwrap();
    assert_eq!(list(&dir), [dir.join("000000000007-left.txt")]);
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
}
