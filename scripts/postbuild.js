// Follows `npm run build`: makes the bundles, and sees to it that the next `npm start` does not build again.
import { finishBuild } from './bootstrap.js';

await finishBuild();
