import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { followLinks } from "../src/machine/links.ts";

const here = import.meta.dirname;
const inTime = () => false;

test("a padded glob finds its files, or stands for nothing, which blocks", async () => {
  for (const padding of ["./", "//"]) {
    const glob = `${here}/${padding.repeat(3000)}links.t${"*".repeat(5000)}`;
    assert.deepEqual(await followLinks([glob], inTime), { [glob]: [join(here, "links.test.ts")] });
  }
  const tooLong = `${here}/${"../test/".repeat(600)}links.t*`;
  assert.deepEqual(await followLinks([tooLong], inTime), { [tooLong]: [] });
});

test("past the deadline, a path stands for nothing", async () => {
  assert.deepEqual(await followLinks([here], () => true), { [here]: [] });
});
