// Follows `npm run build`: bundles the dashboard, and sees to it that the next `npm start` does not build again.
import { finishBuild } from './bootstrap.js';

await finishBuild();
