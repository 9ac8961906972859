/** The examples that the Python tests read too, so that the two adapters cannot drift apart. */

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { applyCuts } from "../src/cuts.ts";
import { skipDetail } from "../src/filters.ts";
import { GUARDS } from "../src/guards.ts";
import { enqueueCommands, jobData, keysFor } from "../src/job.ts";
import { limitExceeded } from "../src/limits.ts";
import { callerFields, timeoutFor } from "../src/request.ts";
import { failed, parseVerdict, REASONS, unscored } from "../src/verdict.ts";

const examples = JSON.parse(
  readFileSync(new URL("../../../tests/wire/examples.json", import.meta.url), "utf8"),
);
const asked = examples.job.request;

for (const { name, request } of examples.requests) {
  test(`a request survives the trip as UTF-8: ${name}`, () => {
    assert.deepEqual(JSON.parse(Buffer.from(jobData(request)).toString())[2], [request]);
  });
}

test("a job has these keys and fields, and lives until its deadline", () => {
  const { namespace, request, data, fields, keys } = examples.job;
  const [hset = [], ...rest] = enqueueCommands(namespace, request, 1999.2);
  const field = (name: string) => String(hset[hset.indexOf(name as never) + 1]);

  assert.deepEqual(keysFor(namespace, request), keys);
  assert.deepEqual(hset.slice(0, 2), ["HSET", keys.job]);
  assert.deepEqual(rest, [
    ["PEXPIRE", keys.job, 2000],
    ["RPUSH", keys.queue, keys.jobId],
  ]);
  assert.deepEqual(JSON.parse(field("data")), data);
  assert.match(field("created_at"), /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$/);
  for (const [name, value] of Object.entries(fields)) assert.equal(field(name), value);
});

test("a job that may not arrive in one packet is stored in a transaction", () => {
  const commands = enqueueCommands("fleet", { ...asked, payload: "a".repeat(1000) }, 1);
  assert.deepEqual(
    commands.map(([name]) => name),
    ["MULTI", "HSET", "PEXPIRE", "RPUSH", "EXEC"],
  );
});

for (const { name, payload, cuts, cleaned } of examples.cuts) {
  test(`cuts: ${name}`, () => assert.deepEqual(applyCuts(payload, cuts) ?? null, cleaned));
}

for (const { name, repeat, times, sent } of examples.names) {
  test(`a stranger's name: ${name}`, () =>
    assert.equal(callerFields({ sender: repeat.repeat(times) }).sender, sent));
}

for (const { name, reply, read } of examples.verdicts) {
  test(`a verdict is read: ${name}`, () =>
    assert.deepEqual(parseVerdict(JSON.stringify(reply), asked), read));
}

for (const { name, changes } of examples.notVerdicts) {
  test(`not a verdict: ${name}`, () => {
    assert.equal(
      parseVerdict(JSON.stringify({ ...examples.verdicts[0].reply, ...changes }), asked),
      undefined,
    );
  });
}

for (const { reason, closed, failOpen, failed: isFailure } of examples.actions) {
  test(`only an outage fails open: ${reason}`, () => {
    assert.equal(unscored(asked, reason, "").action, closed);
    assert.equal(unscored({ ...asked, policy: { failOpen: true } }, reason, "").action, failOpen);
    assert.equal(failed(unscored(asked, reason, "")), isFailure);
  });
}

for (const { guard, timeoutMs, mayFailOpen } of examples.guards) {
  test(`each guard has its deadline: ${guard}`, () => {
    const outage = unscored({ ...asked, guard, policy: { failOpen: true } }, "no_worker", "");
    assert.equal(timeoutFor(guard, {}), timeoutMs);
    assert.equal(outage.action === "pass", mayFailOpen);
  });
}

test("every reason and guard has an example", () => {
  const column = (rows: Record<string, string>[], key: string) => new Set(rows.map((row) => row[key]));
  assert.deepEqual(column(examples.actions, "reason"), new Set(REASONS));
  assert.deepEqual(column(examples.guards, "guard"), new Set(GUARDS));
});

for (const example of examples.filters) {
  test(`agent filters: ${example.name}`, () => assert.equal(skipDetail(example) ?? null, example.skip));
}

for (const { name, repeat, times, under, copies, depth = 0, refusal } of examples.limits) {
  test(`limits: ${name}`, () => {
    let payload = repeat.repeat(times);
    if (under) payload = { [under]: payload };
    if (copies) payload = Array(copies).fill(payload);
    for (let level = 0; level < depth; level++) payload = [payload];
    assert.equal(limitExceeded(payload) ?? null, refusal);
  });
}

test("a payload that holds itself is refused", () => {
  const payload: unknown[] = [];
  payload.push(payload);
  assert.match(limitExceeded(payload) ?? "", /nested/);
});
