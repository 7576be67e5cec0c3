/** It is here because it needs Chromium. */
import { onTestFinished, test } from 'vitest';
import { recipeOf, startKitchen } from '../../gateway/recipes.js';
import { launchOptions } from './browser.js';

test.each([
  ['with users', 'https', {}],
  ['without users', 'https', { users: undefined }],
])('the recipe for Playwright works %s', async (_, scheme, changes) => {
  const kitchen = await startKitchen(changes);
  onTestFinished(kitchen.close);
  const { executablePath, args } = launchOptions();
  // Chromium does not know the lab's certificate authority.
  const options = JSON.stringify({ executablePath, args: [...args, '--ignore-certificate-errors'] });
  const recipe = recipeOf('Playwright')
    .replace("'playwright'", "'playwright-core'")
    .replace('launch()', `launch(${options})`);
  await kitchen.expectToWork(process.execPath, 'recipe.mjs', recipe, scheme);
});
