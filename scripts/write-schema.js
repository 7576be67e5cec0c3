// `npm run schema`: writes the JSON Schema anew, after a change to the profile's keys.
import { writeFileSync } from 'node:fs';
import { bootstrap, fail } from './bootstrap.js';

await bootstrap();

const { profileSchema } = await import('../dist/config/profile/profile.js');
const { forms } = await import('../dist/lib/value-schemas.js');
const { buildSchema, formatSchema, SCHEMA_FILE } = await import('./profile-schema.js');

try {
  writeFileSync(SCHEMA_FILE, await formatSchema(buildSchema(profileSchema, forms)));
} catch (error) {
  fail(error.message);
}
