import { execa } from 'execa';
import { afterAll, beforeAll, test } from 'vitest';
import { recipeOf, startKitchen } from './recipes.js';

const PYTHON = '/usr/bin/python3';
let kitchen;
beforeAll(async () => (kitchen = await startKitchen()));
afterAll(() => kitchen?.close());

test.for(['https', 'http'])("the recipe for Python's requests works on %s", async (scheme, { skip }) => {
  const { failed } = await execa(PYTHON, ['-c', 'import requests'], { reject: false });
  skip(failed && !process.env.CI, 'python3-requests is not installed');
  await kitchen.expectToWork(PYTHON, 'recipe.py', recipeOf('Python requests'), scheme);
});

test.each(['https', 'http'])("the recipe for Node's fetch works on %s", (scheme) =>
  kitchen.expectToWork(process.execPath, 'recipe.mjs', recipeOf("Node's fetch"), scheme),
);
