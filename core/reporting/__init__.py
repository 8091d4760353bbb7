"""Results as people read them: tables, pictures, layer styles and projects."""
