//! What a compiled plan allocates, seen by a counting allocator.

use einloom::timing::random_operands;
use einloom::{Network, Settings, generate};

fn networks() -> Vec<Network> {
    vec![
        generate::lattice(&[4, 4], 7).unwrap(),
        generate::chain(&[300, 500, 20, 400, 600]).unwrap(),
        Network::parse("ba,ac,bd,cde,be->be", &[&[9001, 7][..], &[7, 12], &[9001, 11], &[12, 11, 5], &[9001, 5]])
            .unwrap(),
        Network::parse("abcdef,fa->edcb", &[&[3, 4, 5, 6, 7, 8][..], &[8, 3]]).unwrap(),
    ]
}

#[test]
fn a_second_run_on_one_thread_allocates_nothing() {
    for (network, sliced) in networks().into_iter().flat_map(|network| [(network.clone(), vec![]), (network, vec![2])])
    {
        let (plan, operands) =
            (network.plan().unwrap().with_sliced(&sliced).unwrap(), random_operands::<f64>(&network, 0).unwrap());
        let mut contraction = plan.compile_with::<f64>(&Settings::default().threads(1)).unwrap();
        let mut out = contraction.run(&operands).unwrap();
        let counted = allocation_counter::measure(|| {
            contraction.run_into(&operands, &mut out).unwrap();
            contraction.accumulate(2.0, &operands, 3.0, &mut out).unwrap();
        });
        assert_eq!(counted.count_total, 0, "{network}");
    }
}

#[test]
fn working_memory_is_what_is_reported_and_the_peak_plus_buffers() {
    for network in networks() {
        let (plan, mut kept) = (network.plan().unwrap(), None);
        let counted =
            allocation_counter::measure(|| kept = plan.compile_with::<f64>(&Settings::default().threads(1)).ok());
        let reported = kept.unwrap().working_memory();
        assert!(counted.bytes_current as u64 <= reported, "{network}: {} > {reported}", counted.bytes_current);
        assert!(reported <= 8 * plan.peak_elements().to_u64().unwrap() + (6 << 20), "{network}");
    }
}
