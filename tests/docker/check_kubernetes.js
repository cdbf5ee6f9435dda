// Validates the manifests that are named on the command line against Kubernetes' schemas.

import assert from "node:assert";
import { readFileSync } from "node:fs";
import { parseAllDocuments } from "yaml";

for (const path of process.argv.slice(2)) {
  for (const document of parseAllDocuments(readFileSync(path, "utf8"))) {
    assert.deepEqual(document.errors, []);
    const object = document.toJS();
    const { [object.kind]: Model } = await import(
      `kubernetes-models/${object.apiVersion}/${object.kind}`
    );
    new Model(object).validate();
    assert.throws(
      () => new Model({ ...object, spec: "wrong" }).validate(),
      "the schema takes anything",
    );
    console.error(`${path}, ${object.kind} ${object.metadata.name}: ok`);
  }
}
