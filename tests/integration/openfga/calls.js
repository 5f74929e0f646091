// Every call of OpenFGA's JavaScript SDK. Prints the ID of the store that it leaves.

const assert = require("node:assert/strict");

const [sdk, apiUrl, token, written] = process.argv.slice(2);
const fga = require(sdk);

const clientWith = (token, storeId) =>
  new fga.OpenFgaClient({ apiUrl, storeId, credentials: { method: fga.CredentialsMethod.ApiToken, config: { token } } });

function key(text) {
  const [user, relation, object] = text.split(" ");
  return { user, relation, object };
}

async function main() {
  const client = clientWith(token);
  const [ann, bob] = [key("user:ann viewer doc:1"), key("user:bob viewer doc:2")];
  client.storeId = (await client.createStore({ name: "a drive" })).id;
  assert.equal((await client.getStore()).name, "a drive");
  client.authorizationModelId = (await client.writeAuthorizationModel(JSON.parse(written))).authorization_model_id;
  const { authorization_model: model } = await client.readLatestAuthorizationModel();
  assert.deepEqual((await client.readAuthorizationModel()).authorization_model, model);

  const links = ["user:ann member group:g", "group:g#member viewer folder:f", "folder:f parent doc:1"].map(key);
  const timed = { ...bob, condition: { name: "open", context: { closes: 17 } } };
  await client.writeTuples([...links, timed]);
  await client.writeTuples(links, { conflict: { onDuplicateWrites: "ignore" } });
  await assert.rejects(client.writeTuples(links), { apiErrorCode: "write_failed_due_to_invalid_input" });
  const apart = await client.write({ writes: [links[0], key("user:cy owner doc:3")] }, { transaction: { disable: true } });
  assert.deepEqual(apart.writes.map((it) => it.status).sort(), ["failure", "success"]);
  assert.deepEqual((await client.read({ object: "doc:2" })).tuples[0].key, timed);

  assert.equal((await client.check(ann)).allowed, true);
  assert.equal((await client.check({ ...ann, contextualTuples: [key("user:ann banned doc:1")] })).allowed, false);
  await assert.rejects(client.check(bob), fga.FgaApiValidationError);
  await assert.rejects(clientWith("wrong", client.storeId).check(ann), fga.FgaApiAuthenticationError);
  const { result } = await client.batchCheck({ checks: [9, 20].map((hour) => ({ ...bob, context: { hour } })) });
  assert.deepEqual(Object.fromEntries(result.map((it) => [it.request.context.hour, it.allowed])), { 9: true, 20: false });

  const objects = { user: "user:ann", relation: "viewer", type: "doc" };
  assert.deepEqual((await client.listObjects(objects)).objects, ["doc:1"]);
  const streamed = [];
  for await (const { object } of client.streamedListObjects(objects)) streamed.push(object);
  assert.deepEqual(streamed, ["doc:1"]);
  await assert.rejects(client.streamedListObjects({ ...objects, type: "nothing" }).next(), fga.FgaApiValidationError);
  assert.deepEqual((await client.listRelations({ ...ann, relations: ["owner", "viewer"] })).relations, ["viewer"]);
  const groups = { type: "group", relation: "member" };
  const { users } = await client.listUsers({ object: { type: "doc", id: "1" }, relation: "viewer", user_filters: [groups] });
  assert.deepEqual(users, [{ userset: { ...groups, id: "g" } }]);
  const { tree } = await client.expand({ object: "group:g", relation: "member" });
  assert.deepEqual(tree.root.leaf.users.users, ["user:ann"]);

  const { continuation_token: continuationToken } = await client.readChanges({ type: "doc" });
  await client.deleteTuples([bob]);
  const { changes } = await client.readChanges({ type: "doc" }, { continuationToken });
  assert.deepEqual(changes.map((it) => [it.operation, it.tuple_key]), [[fga.TupleOperation.Delete, bob]]);
  await client.writeAssertions([{ ...ann, expectation: true }]);
  assert.deepEqual((await client.readAssertions()).assertions, [{ tuple_key: ann, expectation: true }]);

  const other = clientWith(token, (await client.createStore({ name: "short-lived" })).id);
  await other.deleteStore();
  await assert.rejects(other.getStore(), fga.FgaApiNotFoundError);
  console.log((await client.listStores()).stores.map((it) => it.id).join());
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
