// Usage: node kii_flows.js SDK_FOLDER SITE APP_ID APP_SECRET. Prints the ID of the group that it made.
const assert = require("node:assert/strict");

const [folder, site, appID, secret] = process.argv.slice(2);
assert.equal(new URL(site).hostname, "127.0.0.1");
const sdk = require(folder).create();
const { Kii, KiiUser, KiiGroup, KiiThing, KiiACLEntry, KiiACLAction, KiiErrorParser } = sdk;
// Kii.initialize would talk to the vendor's servers.
Kii.initializeWithSite(appID, "any key", site);

const SUBSCRIBE = KiiACLAction.KiiACLSubscribeToTopic;
const SEND = KiiACLAction.KiiACLSendMessageToTopic;
const PASSWORD = "pass word";

function save(topic, entries, grant = true) {
  const acl = topic.acl();
  for (const [subject, action] of entries) {
    const entry = KiiACLEntry.entryWithSubject(subject, action);
    entry.setGrant(grant);
    acl.putACLEntry(entry);
  }
  return acl.save();
}

async function list(topic) {
  const [, entries] = Array.from(await topic.acl().listACLEntries());
  return entries.map((entry) => `${entry.getActionString().split("_")[0]} ${entry.getEntityString()}`).sort();
}

function refused(promise, status, code) {
  return assert.rejects(promise, (error) => {
    const parsed = KiiErrorParser.parse(error);
    assert.deepEqual([parsed.status, parsed.code], [status, code]);
    return true;
  });
}

const register = (name) => KiiUser.userWithUsername(name, PASSWORD).register();

async function groupScope(uri) {
  const group = await KiiGroup.groupWithURI(uri).refresh();
  assert.deepEqual([group.getName(), group.getCachedOwner().getID()], ["Team", "ann"]);
  const topic = group.topicWithName("GroupTopic");
  assert.equal(await topic.exists(), false);
  await topic.save();
  assert.equal((await list(topic)).length, 4);
  const supervisor = await KiiUser.findUserByUsername("_I_am_a_supervisor_");
  await save(topic, [
    [new sdk.KiiAnyAuthenticatedUser(), SUBSCRIBE],
    [supervisor, SUBSCRIBE],
    [supervisor, SEND],
  ]);
  assert.equal((await list(topic)).length, 7);
  await refused(save(topic, [[supervisor, SEND]]), 409, "ACL_ALREADY_EXISTS");
  await refused(topic.save(), 409, "TOPIC_ALREADY_EXISTS");
  await save(topic, [[group, SEND]], false);
}

async function userScope(group) {
  const me = KiiUser.getCurrentUser();
  const topic = await me.topicWithName("MyTODO").save();
  const anonymous = [[new sdk.KiiAnonymousUser(), SEND]];
  await save(topic, [[group, SUBSCRIBE], ...anonymous]);
  assert.ok((await list(topic)).includes("SEND UserID:ANONYMOUS_USER"));
  await save(topic, anonymous, false);
  assert.deepEqual(await list(topic), ["SEND UserID:ann", `SUBSCRIBE GroupID:${group.getID()}`, "SUBSCRIBE UserID:ann"]);
  await refused(save(topic, anonymous, false), 404, "ACL_NOT_FOUND");
  await refused(save(topic, [[me, SEND]], false), 409, "OPERATION_NOT_ALLOWED");
  await refused(save(topic, [[KiiUser.userWithID("100%25"), SEND]]), 404, "USER_NOT_FOUND");
  assert.deepEqual((await me.listTopics())[0].map((each) => each.getName()), ["MyTODO"]);
  return topic;
}

async function thingScope(todo) {
  const me = KiiUser.getCurrentUser();
  const thing = await KiiThing.register({ _vendorThingID: "lamp", _password: PASSWORD, _thingType: "light" });
  await thing.registerOwner(me);
  await save(todo, [[thing, SUBSCRIBE]]);
  const itself = (await Kii.authenticateAsThing("lamp", PASSWORD)).getAuthenticatedThing();
  await itself.topicWithName("state").save();
  const topic = thing.topicWithName("state");
  const entries = ["SEND ThingID:lamp", "SEND UserID:ann", "SUBSCRIBE ThingID:lamp", "SUBSCRIBE UserID:ann"];
  assert.deepEqual(await list(topic), entries);
  await thing.unregisterOwner(me);
  assert.equal((await thing.isOwner(me))[2], false);
  await refused(list(topic), 401, "UNAUTHORIZED");

  const bob = await KiiUser.authenticate("bob", PASSWORD);
  await KiiThing.registerOwnerWithVendorThingIDAndPassword("lamp", bob, PASSWORD);
  assert.equal((await KiiThing.loadWithVendorThingID("lamp")).getThingID(), "lamp");
  assert.deepEqual(await list(topic), entries.map((entry) => entry.replace("ann", "bob")));
  await refused(list(todo), 401, "UNAUTHORIZED");
}

async function appScope() {
  await refused(Kii.topicWithName("news").save(), 401, "UNAUTHORIZED");
  const admin = await Kii.authenticateAsAppAdmin(appID, secret);
  const topic = await admin.topicWithName("news").save();
  await save(topic, [[KiiUser.getCurrentUser(), SEND]]);
  assert.deepEqual(await list(topic), ["SEND UserID:bob", "SUBSCRIBE UserID:ANY_AUTHENTICATED_USER"]);
  await (await admin.topicWithName("old").save()).deleteTopic();
  assert.deepEqual((await Kii.listTopics())[0].map((each) => each.getName()), ["news"]);
}

async function main() {
  await register("_I_am_a_supervisor_");
  const bob = await register("bob");
  const ann = await register("ann");
  await refused(KiiUser.authenticate("bob", "a guess"), 400, "invalid_grant");
  const group = await KiiGroup.groupWithNameAndMembers("Team", [bob]).save();
  assert.deepEqual((await group.getMemberList())[1].map((user) => user.getID()), ["ann", "bob"]);
  const spare = await KiiGroup.registerGroupWithID("spare", "Spare", [bob]);
  spare.removeUser(bob);
  await (await spare.save()).delete();
  assert.deepEqual((await ann.memberOfGroups())[1].map((each) => each.getName()), ["Team"]);

  await groupScope(group.objectURI());
  await thingScope(await userScope(group));
  await appScope();
  console.log(group.getID());
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
