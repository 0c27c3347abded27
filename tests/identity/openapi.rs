use serde_json::Value;

#[test]
fn the_openapi_document_in_the_manual_is_the_generated_one_and_is_whole() {
    let (generated, committed) =
        (doorward_identity::openapi(), include_str!("../../docs/openapi.json"));
    assert!(
        serde_json::from_str::<Value>(committed).unwrap() == generated,
        "run: doorward admin openapi > docs/openapi.json"
    );
    for rest in committed.split("\"$ref\": \"#").skip(1) {
        assert!(generated.pointer(rest.split('"').next().unwrap()).is_some(), "{rest:.60}");
    }
}
