// Every call of Kii's SDK that reaches the server, but for buckets, installations, server code and social networks.
// It runs in Node.js as `node kii_calls.js SDK_FOLDER SITE APP_ID APP_SECRET`, and in a page as `everyCall(window, …)`.

const PASSWORD = "pass word";
const CLASSES = `Kii KiiUser KiiGroup KiiThing KiiThingWithToken KiiThingQueryResult KiiThingContext KiiTopic KiiACL
  KiiAppAdminContext KiiPushSubscription`.split(/\s+/);

function same(actual, expected) {
  const [got, wanted] = [actual, expected].map((it) => JSON.stringify(it));
  if (got !== wanted) throw new Error(`expected ${wanted}, got ${got}`);
}

/** The names of the public methods that take callbacks. Each leaves the set when it is called. */
function uncalledMethods(sdk) {
  const uncalled = new Set();
  for (const name of CLASSES)
    for (const [holder, mark] of [
      [sdk[name], "."],
      [sdk[name].prototype, "#"],
    ])
      for (const [key, method] of Object.entries(holder)) {
        if (key.startsWith("_") || !/^function\s*\([^)]*callbacks/.test(String(method))) continue;
        // A subclass holds copies of its parent's static methods.
        if (name === "KiiThingWithToken" && mark === "." && key in sdk.KiiThing) continue;
        uncalled.add(name + mark + key);
        holder[key] = function (...given) {
          uncalled.delete(name + mark + key);
          return method.apply(this, given);
        };
      }
  return uncalled;
}

async function everyCall(sdk, site, appID, secret) {
  same(new URL(site).hostname, "127.0.0.1");
  const uncalled = uncalledMethods(sdk);
  const { Kii, KiiUser, KiiGroup, KiiThing, KiiThingQuery, KiiACLEntry, KiiACLAction } = sdk;
  // Kii.initialize would talk to the vendor's servers.
  Kii.initializeWithSite(appID, "any key", site);
  Kii.setAdditionalHeaders({ "X-Trace": "1" });
  const admin = await Kii.authenticateAsAppAdmin(appID, secret);

  const ids = (found) => found.map((it) => (it.getThingID ? it.getThingID() : it.getID()));
  const logIn = (name) => KiiUser.authenticate(name, PASSWORD);
  const register = (name) => KiiUser.userWithUsername(name, PASSWORD).register();
  async function refused(promise, code) {
    const error = await promise.then(
      () => new Error("it succeeded"),
      (it) => it,
    );
    if (sdk.KiiErrorParser.parse(error).code !== code) throw new Error(`expected ${code}, got ${error.message}`);
  }

  async function users() {
    await register("bob");
    const made = KiiUser.userWithCredentials("ann@example.org", "+819012345678", "ann", PASSWORD);
    made.set("team", "red");
    const ann = await made.register();
    ann.setDisplayName("Ann 100%");
    ann.setCountry("JP");
    await ann.save();
    await ann.update(null, null, { height: 1.7, locale: "ja" }, ["team"]);
    const read = await KiiUser.userWithID("ann").refresh();
    same([read.getDisplayName(), read.getCountry(), read.getLocale()], ["Ann 100%", "JP", "ja"]);
    same([read.get("height"), read.get("team"), read.getEmailVerified()], [1.7, undefined, false]);

    await refused(KiiUser.findUserByEmail("ann@example.org"), "USER_NOT_FOUND");
    await admin.userWithID("ann").changeEmail("ann@example.org");
    await admin.userWithID("ann").changePhone("+819012345678");
    same(ids([await logIn("ann@example.org"), await logIn("+819012345678")]), ["ann", "ann"]);
    for (const [method, address] of [
      ["findUserByEmail", "ann@example.org"],
      ["findUserByPhone", "+819012345678"],
      ["findUserByUsername", "ANN"],
    ])
      same(ids([await KiiUser[method](address), (await admin[method](address))[1]]), ["ann", "ann"]);

    const cyd = await register("cyd");
    await refused(cyd.updatePassword("a guess", "new word"), "WRONG_PASSWORD");
    await cyd.updatePassword(PASSWORD, "new word");
    await refused(cyd.refresh(), "WRONG_TOKEN");
    await refused(logIn("cyd"), "invalid_grant");
    await (await KiiUser.authenticate("cyd", "new word")).delete();
    await refused(admin.findUserByUsername("cyd"), "USER_NOT_FOUND");

    const guest = await KiiUser.registerAsPseudoUser(null, { displayName: "Guest" });
    same([guest.isPseudoUser(), guest.getUsername()], [true, undefined]);
    await guest.putIdentity({ username: "dee" }, PASSWORD);
    await guest.update({ username: "deedee" });
    const dee = await (await logIn("deedee")).refresh();
    same([dee.getID(), dee.isPseudoUser(), dee.getUsername()], [guest.getID(), false, "deedee"]);
  }

  /** This SDK has no call that refreshes, so a program makes that request itself and hands the SDK the new token. */
  async function refreshing() {
    async function ask(body) {
      const headers = { "Content-Type": "application/vnd.kii.OauthTokenRequest+json", "X-Kii-AppID": appID };
      return (await fetch(`${site}/oauth2/token`, { method: "POST", headers, body: JSON.stringify(body) })).json();
    }
    const first = await ask({ username: "ann", password: PASSWORD });
    await KiiUser.authenticateWithToken(first.access_token);
    await refused(KiiUser.authenticateWithToken(first.refresh_token), "WRONG_TOKEN");
    const renewal = { grant_type: "refresh_token", refresh_token: first.refresh_token };
    const second = await ask(renewal);
    await refused(KiiUser.getCurrentUser().refresh(), "WRONG_TOKEN");
    same((await KiiUser.authenticateWithToken(second.access_token)).getID(), "ann");
    same((await ask(renewal)).errorCode, "invalid_grant");
  }

  async function groups() {
    const [ann, bob] = [await logIn("ann"), KiiUser.userWithID("bob")];
    const home = await KiiGroup.registerGroupWithID("home", "Home", [bob]);
    await home.changeGroupName("うち 100%");
    same((await KiiGroup.groupWithID("home").refresh()).getName(), "うち 100%");
    same([(await home.getOwner())[1].getID(), ids((await home.getMemberList())[1])], ["ann", ["ann", "bob"]]);
    const spare = await KiiGroup.groupWithName("Spare").save();
    await spare.delete();
    await admin.registerGroupWithOwnerAndID("club", "Club", "bob", [ann]);
    same([ids((await ann.memberOfGroups())[1]), ids((await ann.ownerOfGroups())[1])], [["club", "home"], ["home"]]);
    await refused(KiiGroup.groupWithID("club").changeGroupName("Mine"), "UNAUTHORIZED");
    const given = await admin.groupWithName("Given").saveWithOwner("bob");
    same((await given.getOwner())[1].getID(), "bob");
    await given.delete();
  }

  async function things() {
    const [ann, home] = [KiiUser.getCurrentUser(), KiiGroup.groupWithID("home")];
    const add = (name, more) => KiiThing.register({ _vendorThingID: name, _password: PASSWORD, ...more });
    const lamp = await add("lamp", { _thingType: "light", room: "hall" });
    await lamp.registerOwner(ann);
    await (await add("fan")).registerOwnerWithPassword(home, PASSWORD);
    for (const name of ["a", "b", "c", "d"]) await add(name);
    await KiiThing.registerOwnerWithThingID("a", ann);
    await KiiThing.registerOwnerWithVendorThingID("b", ann);
    await KiiThing.registerOwnerWithThingIDAndPassword("c", ann, PASSWORD);
    await KiiThing.registerOwnerWithVendorThingIDAndPassword("d", ann, PASSWORD);
    const lock = await admin.registerThing({ _vendorThingID: "lock", _password: PASSWORD });
    await admin.registerOwnerWithThingID("lock", ann);
    await admin.registerOwnerWithVendorThingID("lock", home);
    await lock.unregisterOwner(ann);
    same([(await lock.isOwner(ann))[2], (await lock.isOwner(home))[2]], [false, true]);
    await (await KiiThing.loadWithThingID("d")).deleteThing();

    lamp.fields.watts = 9.5;
    await lamp.update();
    same((await KiiThing.loadWithVendorThingID("lamp")).fields, { _thingType: "light", room: "hall", watts: 9.5 });
    const query = KiiThingQuery.thingQuery(ann, [home]);
    query.setLimit(4);
    const page = await KiiThing.executeQuery(query);
    const rest = await page.getNextResult();
    same(ids(page.getResult()), ["a", "b", "c", "fan"]);
    same([ids(rest.getResult()), rest.hasNext()], [["lamp", "lock"], false]);
    query.setThingType("light");
    same(ids((await KiiThing.executeQuery(query)).getResult()), ["lamp"]);

    const itself = (await Kii.authenticateAsThing("lamp", PASSWORD)).getAuthenticatedThing();
    await refused(itself.disable(), "UNAUTHORIZED");
    await lamp.disable();
    same((await admin.loadThingWithThingID("lamp")).getDisabled(), true);
    await refused(itself.refresh(), "WRONG_TOKEN");
    await lamp.enable();
    same((await itself.refresh()).getDisabled(), false);
    await lamp.disable();
    const managed = await admin.loadThingWithVendorThingID("lamp");
    await managed.disable();
    await refused(lamp.enable(), "RESTRICTED");
    await managed.enable();

    same(await lamp.updatePassword("mine").catch(() => "refused by the SDK"), "refused by the SDK");
    await refused(itself.updatePassword("mine"), "UNAUTHORIZED");
    await managed.updatePassword("new word");
    await refused(itself.refresh(), "WRONG_TOKEN");
    const token = (await Kii.authenticateAsThing("lamp", "new word")).getAuthenticatedThing().getAccessToken();
    return [lamp, await Kii.authenticateAsThingWithToken("lamp", token)];
  }

  async function topics(lamp, asLamp) {
    const names = async (scope) => (await scope.listTopics())[0].map((it) => it.getName());
    for (const scope of [admin, KiiUser.getCurrentUser(), KiiGroup.groupWithID("home"), lamp]) {
      const topic = await scope.topicWithName("news").save();
      await (await scope.topicWithName("old").save()).deleteTopic();
      same([await topic.exists(), await scope.topicWithName("old").exists()], [true, false]);
      same(await names(scope), ["news"]);
      const acl = topic.acl();
      acl.putACLEntry(KiiACLEntry.entryWithSubject(KiiUser.userWithID("bob"), KiiACLAction.KiiACLSendMessageToTopic));
      await acl.save();
      const [, entries] = Array.from(await topic.acl().listACLEntries());
      same(entries.filter((it) => it.getEntityString() === "UserID:bob").length, 1);
    }
    same([await names(Kii), await names(asLamp)], [["news"], ["news"]]);
  }

  /** What needs a broker, mail, SMS or a second factor. */
  async function declined() {
    const ann = KiiUser.getCurrentUser();
    const [topic, subscription] = [ann.topicWithName("news"), ann.pushSubscription()];
    for (const call of [
      () => topic.sendMessage(new sdk.KiiPushMessageBuilder({ text: "hello" }).build()),
      () => subscription.subscribe(topic),
      () => subscription.isSubscribed(topic),
      () => subscription.unsubscribe(topic),
      () => ann.verifyPhoneNumber("1234"),
      () => ann.resendEmailVerification(),
      () => ann.resendPhoneNumberVerification(),
      () => KiiUser.resetPassword("ann@example.org"),
      () => KiiUser.resetPasswordWithNotificationMethod("ann@example.org", "EMAIL"),
      () => KiiUser.completeResetPassword("+819012345678", "1234", "new word"),
    ])
      await refused(call(), "OPERATION_NOT_SUPPORTED").catch((error) => {
        throw new Error(`${call}: ${error.message}`);
      });
    await refused(KiiUser.authenticateWithTotp("123456"), "INVALID_INPUT_DATA");
    await refused(KiiUser.authenticateWithRecoveryCode("123456"), "INVALID_INPUT_DATA");
  }

  await users();
  await refreshing();
  await groups();
  await topics(...(await things()));
  await declined();
  same([...uncalled], []);
}

if (typeof module !== "undefined") {
  const [folder, ...given] = process.argv.slice(2);
  everyCall(require(folder).create(), ...given).catch((error) => {
    console.error(error);
    process.exit(1);
  });
}
