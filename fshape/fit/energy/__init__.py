"""The paper's functional J: the template's term, and for each subject a sum of data terms and penalties."""
